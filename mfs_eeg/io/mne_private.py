"""Every use of MNE's private parts. The tests of `make_forward` and `read_coils` cover each."""

from typing import Any

from mfs_eeg.base.arrays import Array, Indices


def coil_definitions(channels: list[Any], device_to_head: Any) -> list[tuple[Array, Array, Array]]:
    """Return each MEG channel's integration points, normals and weights in the head frame."""
    from mne.forward._make_forward import _create_meg_coils

    coils = _create_meg_coils(channels, "accurate", device_to_head)
    return [(coil["rmag"], coil["cosmag"], coil["w"]) for coil in coils]


def with_sources(forward: Any, kept: Indices) -> Any:
    """Return a forward solution with some of its sources."""
    from mne.forward.forward import _restrict_forward_to_src_sel

    return _restrict_forward_to_src_sel(forward, kept)


def set_gain(forward: Any, gain: Array) -> None:
    """Replace the gain in both places. Saving and converting restore one from the other."""
    forward["sol"]["data"], forward["_orig_sol"] = gain, gain.copy()
