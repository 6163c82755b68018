"""From a tuned trial to the `Fit` that is returned."""

import warnings

import numpy as np

from mfs_eeg.base.arrays import Array, dots
from mfs_eeg.base.errors import AccuracyWarning
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.fitting.components import fixed_courses
from mfs_eeg.inverse.fitting.ellipsoid import confidence_ellipsoids
from mfs_eeg.inverse.fitting.fit import Fit
from mfs_eeg.inverse.fitting.flags import Doubts
from mfs_eeg.inverse.fitting.proposals import Candidate
from mfs_eeg.inverse.fitting.whitening import WhiteModel
from mfs_eeg.sensors.recording import Recording


class Outcome:
    """Describes dipoles by the recording's own samples and channels."""

    def __init__(self, model: WhiteModel, recording: Recording, doubts: Doubts) -> None:
        self._model, self._recording, self._doubts = model, recording, doubts

    def fit(self, candidate: Candidate, samples: slice = slice(None)) -> Fit:
        """Return the fit of a candidate to some of the samples."""
        trial, whitener = candidate.trial, self._model.whitener
        data = self._recording.projected[:, samples]
        directions, courses = fixed_courses(trial, whitener @ data)
        leadfield, reliable = self._leadfield(trial.positions)
        residual = data - dots(leadfield, directions) @ courses
        ellipsoids = confidence_ellipsoids(trial)
        flags = list(self._doubts.flags(trial, ellipsoids))
        if not reliable:
            flags.append("a dipole lies where the forward model is unreliable")
        return Fit(
            dipoles=Dipoles(trial.positions, courses.max(axis=1)[:, None] * directions),
            initial=candidate.seed,
            time_courses=courses,
            times=self._recording.times[samples],
            goodness_of_fit=_explained(whitener @ data, whitener @ residual),
            ellipsoids=ellipsoids,
            data=_as_given(data),
            residual=_as_given(residual),
            channels=self._recording.channels,
            flags=tuple(flags),
        )

    def _leadfield(self, positions: Array) -> tuple[Array, bool]:
        """Return the channels' lead field, and whether the model gave it without a warning."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            at_sensors = self._model.model.leadfield(positions)
        warned = any(issubclass(warning.category, AccuracyWarning) for warning in caught)
        return self._recording.channels.measure(at_sensors), not warned


def _explained(data: Array, residual: Array) -> float:
    return 1 - float(np.sum(residual**2) / np.sum(data**2)) if data.any() else 0.0


def _as_given(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values
