"""From a recording to dipoles."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import as_count, as_positive
from mfs_eeg.base.compiled import serial_algebra
from mfs_eeg.base.errors import AccuracyWarning
from mfs_eeg.forward.protocol import ForwardModel
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.fitting.fit import Fit
from mfs_eeg.inverse.fitting.problem import Problem
from mfs_eeg.inverse.fs3d.search import MOST_DIPOLES
from mfs_eeg.io.recordings.matching import as_recording

_TOLERANCE = 0.025  # about how far two good solvers lie apart on a real head, at worst


@serial_algebra()
def localize(
    model: ForwardModel,
    data: Any,
    n_dipoles: int | None = None,
    *,
    max_dipoles: int = 4,
    tolerance: float = _TOLERANCE,
    noise_cov: Any = None,
    names: Sequence[str] | None = None,
    times: ArrayLike | None = None,
    bads: Iterable[str] = (),
    trans: Any = None,
) -> Fit:
    """Find dipoles with no initial guess: cortical map, FS3D, then tuning against the channels.

    The positions c_j and moments q_j(t) minimise sum_t |W (v(t) - sum_j L(c_j) q_j(t))|^2, where
    L is the lead field and W whitens the noise. A window shares its positions and directions.

    Args:
        model: any `ForwardModel`.
        data: (electrodes,) or (electrodes, samples) in V, in any reference; or MNE's `Evoked`,
            `Epochs` or `Raw`, whose channels are matched by name; or a path.
        n_dipoles: None counts the sources, and may find none.
        max_dipoles: the most that are counted.
        tolerance: the forward model's relative error. A dipole has to explain more than that.
        noise_cov: (rows, rows) covariances or (rows,) variances in V^2, in the order of the
            data; or an `mne.Covariance`; or a path.
        names: of an array's rows. Without them the rows follow the electrodes.
        times: (samples,) of an array's columns, in s.
        bads: further channels to leave out, by name.
        trans: the head-to-MRI transform that was applied to the electrodes; `to_mne` undoes it.

    Returns:
        The fit. A doubtful one has `flags`, and comes with an `AccuracyWarning`.

    Example:
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> cap = mfs.Electrodes.on_sphere(32, 0.060, coverage=0.6)
        >>> source = mfs.Dipoles([0.024, -0.008, 0.029], [9e-9, 2e-9, 3e-9])
        >>> data = mfs.SphereSeries(head, cap).potentials(source)
        >>> fit = mfs.localize(mfs.MFS(head, cap, accuracy=0.3), data)
        >>> (1e3 * fit.dipoles.positions).round().tolist(), fit.confident
        ([[24.0, -8.0, 29.0]], True)
    """
    recording = as_recording(
        model.electrodes,
        data,
        noise_cov=noise_cov,
        names=names,
        times=times,
        bads=bads,
        trans=trans,
    )
    problem = Problem(model, recording, as_positive(tolerance, "tolerance"))
    count = None if n_dipoles is None else as_count(n_dipoles, "n_dipoles", MOST_DIPOLES)
    return _reported(problem.localize(count, as_count(max_dipoles, "max_dipoles", MOST_DIPOLES)))


@serial_algebra()
def tune(
    model: ForwardModel,
    data: Any,
    initial: Dipoles,
    *,
    tolerance: float = _TOLERANCE,
    noise_cov: Any = None,
    names: Sequence[str] | None = None,
    times: ArrayLike | None = None,
    bads: Iterable[str] = (),
    trans: Any = None,
) -> Fit:
    """Polish dipoles that are already roughly known, by the least squares of `localize`.

    Args:
        model: any `ForwardModel`.
        data: (electrodes,) or (electrodes, samples) in V, or whatever else `localize` takes.
        initial: where to start. Only the positions matter.
        tolerance: the forward model's relative error.
        noise_cov: in V^2, as for `localize`.
        names: of an array's rows.
        times: (samples,) of an array's columns, in s.
        bads: further channels to leave out, by name.
        trans: the head-to-MRI transform that was applied to the electrodes.

    Returns:
        The fit, with as many dipoles as `initial`.

    Example:
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> cap = mfs.Electrodes.on_sphere(32, 0.060, coverage=0.6)
        >>> source = mfs.Dipoles([0.024, -0.008, 0.029], [9e-9, 2e-9, 3e-9])
        >>> data = mfs.SphereSeries(head, cap).potentials(source)
        >>> guess = mfs.Dipoles([0.02, 0.0, 0.02], [0, 0, 1e-8])
        >>> fit = mfs.tune(mfs.MFS(head, cap, accuracy=0.3), data, guess)
        >>> (1e3 * fit.dipoles.positions).round().tolist()
        [[24.0, -8.0, 29.0]]
    """
    recording = as_recording(
        model.electrodes,
        data,
        noise_cov=noise_cov,
        names=names,
        times=times,
        bads=bads,
        trans=trans,
    )
    problem = Problem(model, recording, as_positive(tolerance, "tolerance"))
    return _reported(problem.tune(initial))


@serial_algebra()
def track(
    model: ForwardModel,
    data: Any,
    *,
    tolerance: float = _TOLERANCE,
    noise_cov: Any = None,
    names: Sequence[str] | None = None,
    times: ArrayLike | None = None,
    bads: Iterable[str] = (),
    trans: Any = None,
) -> list[Fit]:
    """Fit one moving dipole to each sample, as `mne.fit_dipole` does.

    Args:
        model: any `ForwardModel`.
        data: (electrodes, samples) in V, or whatever else `localize` takes.
        tolerance: the forward model's relative error.
        noise_cov: in V^2, as for `localize`.
        names: of an array's rows.
        times: (samples,) of an array's columns, in s.
        bads: further channels to leave out, by name.
        trans: the head-to-MRI transform that was applied to the electrodes.

    Returns:
        A fit for each sample. None of them warns, so look at their `flags`.

    Example:
        >>> import mfs_eeg as mfs
        >>> head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
        >>> cap = mfs.Electrodes.on_sphere(32, 0.060, coverage=0.6)
        >>> source = mfs.Dipoles([0.024, -0.008, 0.029], [9e-9, 2e-9, 3e-9])
        >>> data = mfs.SphereSeries(head, cap).potentials(source)
        >>> fits = mfs.track(mfs.MFS(head, cap, accuracy=0.3), data[:, None] * [1, -2])
        >>> [round(1e9 * float(fit.dipoles.moments[0, 0])) for fit in fits]
        [9, -18]
    """
    recording = as_recording(
        model.electrodes,
        data,
        noise_cov=noise_cov,
        names=names,
        times=times,
        bads=bads,
        trans=trans,
    )
    problem = Problem(model, recording, as_positive(tolerance, "tolerance"))
    return problem.track()


def _reported(fit: Fit) -> Fit:
    if fit.flags:
        warnings.warn(
            f"The fit is doubtful: {'; '.join(fit.flags)}.", AccuracyWarning, stacklevel=4
        )
    return fit
