"""A recording and a model, ready to be fitted."""

from dataclasses import replace

import numpy as np

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.errors import InputError
from mfs_eeg.forward.protocol import ForwardModel
from mfs_eeg.head.dipoles import NO_DIPOLES, Dipoles
from mfs_eeg.inverse.fitting.components import spatial_components
from mfs_eeg.inverse.fitting.fit import Fit
from mfs_eeg.inverse.fitting.flags import Doubts
from mfs_eeg.inverse.fitting.outcome import Outcome
from mfs_eeg.inverse.fitting.proposals import Candidate
from mfs_eeg.inverse.fitting.selection import Selection
from mfs_eeg.inverse.fitting.significance import Significance
from mfs_eeg.inverse.fitting.tracking import tracked
from mfs_eeg.inverse.fitting.tuning import Tuner
from mfs_eeg.inverse.fitting.whitening import WhiteModel
from mfs_eeg.sensors.recording import Recording

_PARAMETERS = 6  # of a dipole
_SPARE_VALUES = 2  # that counting keeps, to judge the noise by


class Problem:
    """`tolerance` is the relative error of the forward model: less than that needs no dipole."""

    def __init__(self, model: ForwardModel, recording: Recording, tolerance: float) -> None:
        white_model = WhiteModel(model, recording)
        self._channels = recording.channels
        self._white = white_model.whitener @ recording.projected
        self._tuner, self._test = Tuner(white_model), Significance(tolerance)
        doubts = Doubts(self._tuner, self._test, noise_is_known=recording.covariance is not None)
        self._outcome = Outcome(white_model, recording, doubts)

    def localize(self, count: int | None, most: int) -> Fit:
        """Fit dipoles of fixed position to the whole window."""
        patterns, courses = self._components(count or 1)
        if not patterns.any():
            return self.tune(NO_DIPOLES)
        affordable = (len(patterns) - _SPARE_VALUES) // _PARAMETERS
        selection = Selection(self._tuner, self._test, patterns)
        best = selection.best(count, int(np.clip(affordable, 1, most)))
        analysis = selection.search.result(len(best.seed))
        # FS3D saw the first pattern. Times its course's peak, that is the data at one instant.
        peak = courses[0, np.abs(courses[0]).argmax()]
        return replace(
            self._outcome.fit(Candidate(best.seed.scaled(peak), best.trial)),
            cauchy=selection.search.cauchy.scaled(peak),
            analysis=replace(analysis, dipoles=analysis.dipoles.scaled(peak)),
        )

    def tune(self, initial: Dipoles) -> Fit:
        """Polish given dipoles."""
        patterns, _ = self._components(len(initial))
        start = initial if patterns.any() else NO_DIPOLES
        trial = self._tuner.tuned(self._tuner.trial(start.positions, patterns))
        return self._outcome.fit(Candidate(initial, trial))

    def track(self) -> list[Fit]:
        """Fit one dipole to each sample."""
        patterns, _ = self._components(1)
        return [
            self._outcome.fit(candidate, slice(sample, sample + 1))
            for sample, candidate in enumerate(tracked(self._tuner, self._white, patterns))
        ]

    def _components(self, count: int) -> tuple[Array, Array]:
        rank, needed = len(self._white), _PARAMETERS * count
        if rank <= needed:
            raise InputError(
                f"{len(self._channels)} electrodes give {rank} independent values, but {count} "
                f"dipole(s) need more than {needed}. Use more electrodes or fewer dipoles."
            )
        return spatial_components(self._white)
