"""Reasons to doubt a fit, in words."""

from collections.abc import Iterator

import numpy as np

from mfs_eeg.base.errors import listed
from mfs_eeg.inverse.fitting.ellipsoid import Ellipsoid
from mfs_eeg.inverse.fitting.significance import SIGNIFICANT, Significance
from mfs_eeg.inverse.fitting.trial import Trial
from mfs_eeg.inverse.fitting.tuning import MOST_STEPS, Tuner

_LEAST_EXPLAINED = 0.8  # without a covariance: the customary least goodness of a dipole fit
_EXCESS_NOISE = 4.0  # with one: a baseline's noise is good to a factor of two in amplitude
_EXCESS_MODEL_ERROR = 10  # in power: a model's worst source is about three times its typical one
_VAGUE = 0.5  # of the brain's radius: a longer semi-axis does not even tell the lobe


class Doubts:
    """The checks of one recording's fits."""

    def __init__(self, tuner: Tuner, test: Significance, noise_is_known: bool) -> None:
        self._tuner, self._test, self._noise_is_known = tuner, test, noise_is_known

    def flags(self, trial: Trial, ellipsoids: tuple[Ellipsoid, ...]) -> Iterator[str]:
        """Yield each doubt about a tuned trial."""
        if not trial.patterns.any():
            yield "the data are flat"
            return
        if not len(trial):
            yield "no source in the brain stands out from the noise"
            return
        if idle := self._idle(trial):
            yield f"dipole {listed(idle)} explains no more than noise would"
        if held := np.flatnonzero(self._tuner.at_surface(trial.positions)).tolist():
            yield f"dipole {listed(held)} is held at the brain's surface: the source may lie outside"
        if self._leaves_too_much(trial):
            share = trial.cost / (trial.patterns**2).sum()
            yield f"sources in the brain leave {100 * share:.0f}% of the data unexplained"
        if vague := self._vague(ellipsoids):
            yield f"the data hardly fix the position of dipole {listed(vague)}"
        if not trial.converged:
            yield f"tuning had not settled after its {MOST_STEPS} steps"

    def _idle(self, trial: Trial) -> list[int]:
        p_values = (self._test.p_value(trial.without(k), trial) for k in range(len(trial)))
        return [index for index, p_value in enumerate(p_values) if p_value >= SIGNIFICANT]

    def _leaves_too_much(self, trial: Trial) -> bool:
        if not self._noise_is_known:
            return bool(trial.cost > (1 - _LEAST_EXPLAINED) * (trial.patterns**2).sum())
        from_noise = _EXCESS_NOISE * max(trial.freedom, 1)
        return trial.cost > from_noise + _EXCESS_MODEL_ERROR * self._test.floor(trial)

    def _vague(self, ellipsoids: tuple[Ellipsoid, ...]) -> list[int]:
        longest = _VAGUE * self._tuner.model.brain.radius
        return [k for k, region in enumerate(ellipsoids) if region.semi_axes.max() > longest]
