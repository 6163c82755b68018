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
    accuracy: float | None = None,
    eta: float | str | None = None,
    eta_bounds: tuple[float, float] | None = None,
    ratio: float | None = None,
    form: str | None = None,
    mesher: str | None = None,
    max_iterations: int | None = None,
    max_distance: float | None = None,
    **options: Any,
) -> Any:
    """Stand in for `mne.make_forward_solution`. As there, bad channels keep their rows.

    The arguments from `accuracy` on go to the solver. One that is None is not passed, so the
    solver's own default holds.

    Args:
        info: an `mne.Info`, an object that has one, or a FIF file.
        trans: head to MRI, as an `mne.Transform`, a (4, 4) matrix or a file. None is the identity.
        src: an `mne.SourceSpaces`, its file, or (n, 3) positions in m in the MRI frame.
        head: a `Head` or `MeshHead` in the MRI frame, or what `Head.from_surfaces` takes.
        conductivities: one a layer in S/m, where `head` is surfaces.
        solver: `MFS`, `SphereSeries`, `fem_reference.FEM`, or any call that makes a `ForwardModel`
            of a head, electrodes (None for MEG alone) and keywords.
        meg: whether to include the MEG channels.
        eeg: whether to include the EEG channels.
        mindist: leave out sources that are not this far inside the brain, in m. With None every
            source is kept, and one outside the head is refused.
        accuracy: multiplies the number of the MFS's centres or of the FEM's nodes.
        eta: the offset of the MFS's centres in units of their spacing, or the criterion for it.
        eta_bounds: the least and the largest eta that the MFS tries.
        ratio: the MFS's centres over its collocation points.
        form: of the MFS: "plain", "reciprocal", "private" or "full".
        mesher: of the FEM: "auto", "radial" or "tetgen".
        max_iterations: of each of the FEM's iterative solves.
        max_distance: how far from the scalp an electrode may lie, in m.
        **options: further keywords, for a solver of your own.

    Returns:
        An `mne.Forward` of free orientation in the head frame. Its (channels, 3 * sources) gain is
        in V/(A m) and average-referenced for EEG, and in T/(A m) or T/(A m^2) for MEG.

    Example:
        >>> import mne
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> cap = mfs.Electrodes.on_sphere(32, 0.060, coverage=0.6)
        >>> info = mne.create_info(list(cap.names), sfreq=1000.0, ch_types="eeg")
        >>> positions = dict(zip(cap.names, cap.positions))
        >>> info = info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
        >>> sources = [[0, 0, 0.03], [0.02, 0, 0.01]]
        >>> forward = mfs.make_forward(info, None, sources, head, accuracy=0.2)
        >>> forward["sol"]["data"].shape
        (32, 6)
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

    settings = {
        "accuracy": accuracy,
        "eta": eta,
        "eta_bounds": eta_bounds,
        "ratio": ratio,
        "form": form,
        "mesher": mesher,
        "max_iterations": max_iterations,
        "max_distance": max_distance,
    }
    given = {name: value for name, value in settings.items() if value is not None}
    model = solver(head, electrodes, **given, **options)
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
