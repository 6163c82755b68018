"""From a recording to dipoles."""

import warnings
from typing import Any

from mfs_eeg.base.arrays import as_count, as_positive
from mfs_eeg.base.compiled import serial_algebra
from mfs_eeg.base.errors import AccuracyWarning
from mfs_eeg.forward.protocol import ForwardModel
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.fitting.fit import Fit
from mfs_eeg.inverse.fitting.problem import Problem
from mfs_eeg.inverse.fs3d.search import MOST_DIPOLES
from mfs_eeg.io.recordings.matching import as_recording

_TOLERANCE = 0.025


@serial_algebra()
def localize(
    model: ForwardModel,
    data: Any,
    n_dipoles: int | None = None,
    *,
    max_dipoles: int = 4,
    tolerance: float = _TOLERANCE,
    **recording: Any,
) -> Fit:
    """Find dipoles with no initial guess: cortical map, FS3D, then tuning against the electrodes.

    data: volts as (electrodes,) or (electrodes, samples), in any reference; or an `mne.Evoked`,
        whose channels are matched by name; or a path. A window
        shares its positions and directions.
    n_dipoles: None counts the sources, up to `max_dipoles`, and may find none.
    tolerance: the forward model's relative error. A dipole has to explain more than that.
    noise_cov: a matrix or variances in the order of the data's rows, an `mne.Covariance`, or a path.
    names, times: of an array's rows and columns. Without names, rows follow the electrodes.
    bads: further channels to leave out, by name.
    trans: the head-to-MRI transform that was applied to the electrodes; `to_mne` undoes it.

    A doubtful result is returned with its `flags` set, and with an `AccuracyWarning`.
    """
    problem = _problem(model, data, tolerance, recording)
    return _reported(
        problem.localize(n_dipoles, as_count(max_dipoles, "max_dipoles", MOST_DIPOLES))
    )


@serial_algebra()
def tune(
    model: ForwardModel,
    data: Any,
    initial: Dipoles,
    *,
    tolerance: float = _TOLERANCE,
    **recording: Any,
) -> Fit:
    """Polish dipoles that are already roughly known. Arguments are those of `localize`."""
    return _reported(_problem(model, data, tolerance, recording).tune(initial))


@serial_algebra()
def track(
    model: ForwardModel, data: Any, *, tolerance: float = _TOLERANCE, **recording: Any
) -> list[Fit]:
    """Fit one moving dipole to each sample, as `mne.fit_dipole` does. Look at each fit's `flags`."""
    return _problem(model, data, tolerance, recording).track()


def _problem(model: ForwardModel, data: Any, tolerance: float, options: dict[str, Any]) -> Problem:
    recording = as_recording(model.electrodes, data, **options)
    return Problem(model, recording, as_positive(tolerance, "tolerance"))


def _reported(fit: Fit) -> Fit:
    if fit.flags:
        warnings.warn(
            f"The fit is doubtful: {'; '.join(fit.flags)}.", AccuracyWarning, stacklevel=4
        )
    return fit
