"""A recording and a model, ready to be fitted."""

from dataclasses import dataclass, replace

import numpy as np

from mfs_eeg.base.arrays import Mask
from mfs_eeg.base.errors import InputError
from mfs_eeg.forward.protocol import ForwardModel
from mfs_eeg.head.dipoles import NO_DIPOLES, Dipoles
from mfs_eeg.inverse.fitting.components import spatial_components
from mfs_eeg.inverse.fitting.correlation import is_filtered
from mfs_eeg.inverse.fitting.faults import belied
from mfs_eeg.inverse.fitting.fit import Fit
from mfs_eeg.inverse.fitting.outcome import Outcome
from mfs_eeg.inverse.fitting.proposals import Candidate
from mfs_eeg.inverse.fitting.selection import Selection
from mfs_eeg.inverse.fitting.significance import Significance
from mfs_eeg.inverse.fitting.tracking import tracked
from mfs_eeg.inverse.fitting.tuning import Tuner
from mfs_eeg.inverse.fitting.white_model import WhiteModel
from mfs_eeg.sensors.recording import Recording

_PARAMETERS = 6  # of a dipole
_SPARE_VALUES = 2  # that counting keeps, to judge the noise by


@dataclass(frozen=True)
class Options:
    """`tolerance` is the relative error of the forward model: less than that needs no dipole."""

    tolerance: float
    rotating: bool = False


class Problem:
    """The calls `localize`, `tune` and `track` on one recording."""

    def __init__(self, model: ForwardModel, recording: Recording, options: Options) -> None:
        self._model, self.recording, self._options = model, recording, options
        white_model = WhiteModel(model, recording)
        self.whitening = white_model.whitening
        self._white = self.whitening.matrix @ recording.projected
        self._check_rank(1)
        self._patterns, self._courses = spatial_components(self._white)
        self._tuner = Tuner(white_model, is_filtered(self._white, len(self._courses)))
        self._test = Significance(options.tolerance, self.whitening.inflation)
        self._outcome = Outcome(self._tuner, self._test, recording, options.rotating)

    def select(self, kept: Mask) -> "Problem":
        """Keep some of the channels."""
        return Problem(self._model, self.recording.select(kept), self._options)

    def belied(self, suspects: Mask, fit: Fit) -> Mask:
        """Tell which suspect channels disagree with a fit that was made without them."""
        trial = self._tuner.trial(fit.dipoles.positions, self._patterns)
        return belied(trial, self.whitening.matrix, suspects, self._test)

    def localize(self, count: int | None, most: int) -> Fit:
        """Fit dipoles of fixed position to the whole window."""
        self._check_rank(count or 1)
        patterns, courses = self._patterns, self._courses
        if not patterns.any():
            return self.tune(NO_DIPOLES)
        affordable = (len(patterns) - _SPARE_VALUES) // _PARAMETERS
        selection = Selection(self._tuner, self._test, patterns)
        best = selection.best(count, int(np.clip(affordable, 1, most)))
        analysis = selection.search.result(len(best.seed))
        # FS3D saw the first pattern. Times its course's peak, that is the data at one instant.
        peak = courses[0, np.abs(courses[0]).argmax()]
        return replace(
            self._outcome.fit(replace(best, seed=best.seed.scaled(peak))),
            cauchy=selection.search.cauchy.scaled(peak),
            analysis=replace(analysis, dipoles=analysis.dipoles.scaled(peak)),
        )

    def tune(self, initial: Dipoles) -> Fit:
        """Polish given dipoles."""
        self._check_rank(len(initial))
        start = initial if self._patterns.any() else NO_DIPOLES
        trial = self._tuner.tuned(self._tuner.trial(start.positions, self._patterns))
        return self._outcome.fit(Candidate(initial, trial))

    def track(self) -> list[Fit]:
        """Fit one dipole to each sample."""
        candidates = tracked(self._tuner, self._white, self._patterns)
        return [
            self._outcome.fit(candidate, slice(sample, sample + 1))
            for sample, candidate in enumerate(candidates)
        ]

    def _check_rank(self, count: int) -> None:
        rank, needed = len(self._white), _PARAMETERS * count
        if rank <= needed:
            channels = self.recording.channels
            kind = "channels" if channels.share_sensors else "electrodes"
            raise InputError(
                f"{len(channels)} {kind} give {rank} independent values, but {count} "
                f"dipole(s) need more than {needed}. Use more electrodes or fewer dipoles."
            )
