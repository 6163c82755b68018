"""Lead fields as an `mne.Forward`."""

import logging
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array, as_points, lengths
from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.forward.protocol import ForwardModel
from mfs_eeg.geometry.frames import affine, moved
from mfs_eeg.head.head import Head
from mfs_eeg.head.sources import as_sources
from mfs_eeg.io.coils import as_info, read_coils
from mfs_eeg.io.files import reading
from mfs_eeg.io.mne_private import set_gain, with_sources
from mfs_eeg.io.transforms import head_to_mri
from mfs_eeg.mfs.solver import MFS
from mfs_eeg.sensors.electrodes import Electrodes

logger = logging.getLogger(__name__)


def make_forward(
    info: Any,
    trans: Any,
    src: Any,
    head: Any,
    *,
    conductivities: Sequence[float] | None = None,
    solver: Callable[..., ForwardModel] = MFS,
    meg: bool = True,
    eeg: bool = True,
    mindist: float | None = None,
    **options: Any,
) -> Any:
    """Stand in for `mne.make_forward_solution`. As there, bad channels keep their rows.

    info, trans, src: MNE's objects or their files. `src` may also be (n, 3) positions in metres.
    head: in the MRI frame; or what `Head.from_surfaces` takes, with `conductivities`.
    solver: `MFS` or `fem_reference.FEM`, which gets the further `options`.
    mindist: leave out sources that are not this far inside the brain, in metres. Without it every
        source is kept, and one outside the head is refused.
    """
    import mne

    info, to_mri = as_info(info), head_to_mri(trans)
    if not hasattr(head, "scalp"):
        head = Head.from_surfaces(head, conductivities)
    elif conductivities is not None:
        raise InputError("The head has its own conductivities. Leave out conductivities=.")
    picks = mne.pick_types(info, meg=meg, eeg=eeg, ref_meg=False, exclude=[])
    if not len(picks):
        raise InputError(
            f"The info has no channel for meg={meg} and eeg={eeg}. Check its channel types."
        )
    is_eeg = np.array(info.get_channel_types(picks)) == "eeg"
    has_meg, has_eeg = not is_eeg.all(), bool(is_eeg.any())
    coils = read_coils(info, trans=to_mri, keep_bads=True) if has_meg else None
    electrodes = _electrodes(info).transformed(to_mri) if has_eeg else None
    forward = _skeleton(info, to_mri, _source_spaces(src, len(picks)), has_meg, has_eeg)
    points = moved(to_mri, forward["source_rr"])
    if mindist is not None:
        kept = np.flatnonzero(head.brain.signed_distance(points) < -mindist)
        if not len(kept):
            raise InputError(
                f"No source lies {mindist} m inside the brain. Give mindist in metres."
            )
        logger.info("Left out %d of %d sources by mindist", len(points) - len(kept), len(points))
        forward, points = with_sources(forward, kept), points[kept]

    model = solver(head, electrodes, **options)
    rows: dict[str, Array] = {}
    if coils is not None:
        rows |= dict(zip(coils.names, model.meg_leadfield(coils, points), strict=True))
    if electrodes is not None:
        rows |= dict(zip(electrodes.names, model.leadfield(points), strict=True))
    # MNE's columns are dipoles along the axes of the head frame.
    gain = [(rows[name] @ to_mri[:3, :3]).ravel() for name in forward["sol"]["row_names"]]
    set_gain(forward, np.array(gain))
    return forward


def _electrodes(info: Any) -> Electrodes:
    channels = [
        c for c, kind in zip(info["chs"], info.get_channel_types(), strict=True) if kind == "eeg"
    ]
    positions, names = (
        np.array([c["loc"][:3] for c in channels]),
        np.array([c["ch_name"] for c in channels]),
    )
    lost = ~(lengths(positions) > 0)
    if lost.any():
        raise InputError(
            f"EEG channels {listed(names[lost])} have no position. Set a montage, or drop them."
        )
    return Electrodes(positions, tuple(names))


def _source_spaces(src: Any, channels: int) -> Any:
    import mne

    if isinstance(src, str | os.PathLike):
        with reading(src, "a source space") as path:
            src = mne.read_source_spaces(path, verbose="error")
    if not isinstance(src, mne.SourceSpaces):
        points = as_points(src, "Source positions").copy()
        layout = {"rr": points, "nn": np.tile([0.0, 0.0, 1.0], (len(points), 1))}
        src = mne.setup_volume_source_space(pos=layout, verbose="error")
    as_sources(np.vstack([space["rr"][space["vertno"]] for space in src]), channels)
    return src


def _skeleton(info: Any, to_mri: Array, src: Any, meg: bool, eeg: bool) -> Any:
    """Let MNE do its own bookkeeping, on a sphere so large that it drops no source."""
    import mne

    sphere = mne.make_sphere_model(
        (0.0, 0.0, 0.0), 10.0, relative_radii=(0.9, 1.0), sigmas=(1.0, 0.5), verbose="error"
    )
    distant = info.copy()
    if meg:  # MNE refuses coils inside the sphere
        distant["dev_head_t"] = mne.Transform("meg", "head", affine(np.eye(3), 20.0))
    forward = mne.make_forward_solution(
        distant,
        mne.Transform("head", "mri", to_mri),
        src,
        sphere,
        meg=meg,
        eeg=eeg,
        ignore_ref=True,
        verbose="error",
    )
    if meg:
        forward["info"]["dev_head_t"] = info["dev_head_t"].copy()
    return forward
