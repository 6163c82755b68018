"""From a recording to dipoles."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from mfs_eeg.base.arrays import as_count, as_positive, lengths
from mfs_eeg.base.compiled import serial_algebra
from mfs_eeg.base.errors import AccuracyWarning, InputError
from mfs_eeg.forward.protocol import ForwardModel
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.fitting.faults import silent_channels
from mfs_eeg.inverse.fitting.fit import Fit, Track
from mfs_eeg.inverse.fitting.problem import Options, Problem
from mfs_eeg.inverse.fitting.screening import outlier_flagged, screened
from mfs_eeg.inverse.fs3d.search import MOST_DIPOLES
from mfs_eeg.io.recordings.matching import as_recording
from mfs_eeg.sensors.electrodes import Electrodes

_TOLERANCE = 0.025  # about how far two good solvers lie apart on a real head, at worst
_USUAL_MOST = 4  # dipoles; real data seldom fix more


@serial_algebra()
def localize(
    model: ForwardModel,
    data: Any,
    n_dipoles: int | None = None,
    *,
    max_dipoles: int = _USUAL_MOST,
    tolerance: float = _TOLERANCE,
    noise_cov: Any = None,
    names: Sequence[str] | None = None,
    times: ArrayLike | None = None,
    bads: Iterable[str] = (),
    trans: Any = None,
    unit: str | None = None,
    ica: Any = None,
    rotating: bool = False,
) -> Fit:
    """Find dipoles with no initial guess: cortical map, FS3D, then tuning against the channels.

    The positions c_j and moments q_j(t) minimise sum_t |W (v(t) - sum_j L(c_j) q_j(t))|^2, where
    L is the lead field and W whitens the noise. A window shares its positions, and
    unless `rotating` its directions.

    Args:
        model: any `ForwardModel`.
        data: (electrodes,) or (electrodes, samples) in V, in any reference; or MNE's `Evoked`,
            `Epochs` or `Raw`, whose channels are matched by name; or a path. Names such as
            "Fp1-F7" are differences of two electrodes.
        n_dipoles: None counts the sources, and may find none.
        max_dipoles: the most that are counted.
        tolerance: the forward model's relative error. A dipole has to explain more than that.
        noise_cov: (rows, rows) covariances or (rows,) variances in V^2, in the order of the
            data; or an `mne.Covariance`; or a path.
        names: of an array's rows. Without them the rows follow the electrodes.
        times: (samples,) of an array's columns, in s.
        bads: further channels to leave out, by name.
        trans: the head-to-MRI transform, for `to_mne` to undo. Electrodes that `read_electrodes`
            moved remember theirs.
        unit: "mV", "uV" or "nV", for values that are not in V and whose file gives no unit.
        ica: the `mne.preprocessing.ICA` whose excluded components were removed from the data, or
            its file. The fit then ignores their maps.
        rotating: let the dipoles turn within the window; see `Fit.moment_courses`.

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
        _electrodes(model),
        data,
        noise_cov=noise_cov,
        names=names,
        times=times,
        bads=bads,
        trans=trans,
        unit=unit,
        ica=ica,
    )
    count = None if n_dipoles is None else as_count(n_dipoles, "n_dipoles", MOST_DIPOLES)
    most = as_count(max_dipoles, "max_dipoles", MOST_DIPOLES)
    problem = Problem(model, recording, _options(tolerance, rotating))
    return _reported(*screened(problem, lambda some: some.localize(count, most)))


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
    unit: str | None = None,
    ica: Any = None,
    rotating: bool = False,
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
        trans: head to MRI, where the electrodes do not remember it.
        unit: of values that are not in V: "mV", "uV" or "nV".
        ica: the MNE ICA that cleaned the data, or its file.
        rotating: let the dipoles turn within the window.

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
        _electrodes(model),
        data,
        noise_cov=noise_cov,
        names=names,
        times=times,
        bads=bads,
        trans=trans,
        unit=unit,
        ica=ica,
    )
    if not isinstance(initial, Dipoles):
        raise InputError(
            f"initial is a {type(initial).__name__}. Give Dipoles(positions, moments), or a fit's dipoles."
        )
    _check_near_brain(initial, model)
    problem = Problem(model, recording, _options(tolerance, rotating))
    return _reported(*screened(problem, lambda some: some.tune(initial)))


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
    unit: str | None = None,
    ica: Any = None,
) -> Track:
    """Fit one moving dipole to each sample, as `mne.fit_dipole` does.

    Args:
        model: any `ForwardModel`.
        data: (electrodes, samples) in V, or whatever else `localize` takes.
        tolerance: the forward model's relative error.
        noise_cov: in V^2, as for `localize`.
        names: of an array's rows.
        times: (samples,) of an array's columns, in s.
        bads: further channels to leave out, by name.
        trans: head to MRI, where the electrodes do not remember it.
        unit: of values that are not in V: "mV", "uV" or "nV".
        ica: the MNE ICA that cleaned the data, or its file.

    Returns:
        A list with a fit for each sample, and with `to_mne()` for them all. None of the fits
        warns, so look at their `flags`.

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
        _electrodes(model),
        data,
        noise_cov=noise_cov,
        names=names,
        times=times,
        bads=bads,
        trans=trans,
        unit=unit,
        ica=ica,
    )
    problem = Problem(model, recording, _options(tolerance, rotating=True))
    if silent_channels(recording).any():  # the whole window tells best whether they are dead
        problem, _ = screened(problem, lambda some: some.localize(None, _USUAL_MOST))
    _warn_of_noise(problem, stacklevel=4)
    return Track(map(outlier_flagged, problem.track()))


def _electrodes(model: ForwardModel) -> Electrodes:
    if not hasattr(model, "leadfield"):
        raise InputError(
            f"The model is a {type(model).__name__}. Give a solver, such as MFS(head, electrodes)."
        )
    return model.electrodes


def _check_near_brain(initial: Dipoles, model: ForwardModel) -> None:
    """A start outside the brain is moved in, but one a metre away is a slip of the unit."""
    farthest = lengths(initial.positions - model.brain.centre).max(initial=0.0)
    if farthest > 10 * model.brain.radius:
        warnings.warn(
            f"An initial dipole lies {farthest:.3g} m from the brain, so it is no useful start. "
            "If the positions are in millimetres, divide them by 1000.",
            stacklevel=4,
        )


def _options(tolerance: float, rotating: bool) -> Options:
    return Options(as_positive(tolerance, "tolerance"), bool(rotating))


def _reported(problem: Problem, fit: Fit) -> Fit:
    _warn_of_noise(problem, stacklevel=5)
    if fit.flags:
        warnings.warn(
            f"The fit is doubtful: {'; '.join(fit.flags)}.", AccuracyWarning, stacklevel=4
        )
    return fit


def _warn_of_noise(problem: Problem, stacklevel: int) -> None:
    whitening, noise = problem.whitening, problem.recording.noise
    if whitening.lost_rank:
        warnings.warn(
            f"The {'noise covariance has' if noise else 'data have'} lost {whitening.lost_rank} in "
            "rank, which neither the reference nor projectors explain. Removing ICA components "
            "does that, and bends each source's map: give that ICA as ica= (--ica). List "
            "interpolated channels in bads, and give a covariance of few samples with its nfree.",
            stacklevel=stacklevel,
        )
    rank = len(whitening.matrix)
    if noise and whitening.inflation > 1 and (noise.samples or rank) < rank:
        warnings.warn(
            f"The noise covariance rests on {noise.samples} samples, fewer than its {rank} "
            f"directions. The ellipsoids are made {whitening.inflation**0.5:.1f} times as wide "
            "for it. Use a longer baseline.",
            stacklevel=stacklevel,
        )
