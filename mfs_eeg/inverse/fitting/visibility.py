"""Directions of a moment that the channels hardly see, such as MEG's radial one.

Fitting such a direction turns a little noise, or a little error of the model, into a huge moment.
It is kept only where the data call for it, and is otherwise unknown.
"""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from mfs_eeg.base.arrays import Mask
from mfs_eeg.inverse.fitting.significance import Significance
from mfs_eeg.inverse.fitting.trial import UNSEEN, Trial, least_squares

_WEAK = 0.2  # of the best-seen direction's field: where MNE leaves a direction out
_NEEDED = 0.003  # a p-value: three standard errors
_PLAUSIBLE = 1.5  # times the rest of the moment
_DECISIVE = 0.5  # of the misfit: what a larger part has to gain


def unknown_directions(trial: Trial, test: Significance) -> Mask:
    """Tell which dipoles' weakest direction the data do not determine."""
    strengths, axes = trial.visibility
    unknown = strengths[:, 2] < UNSEEN * strengths[:, 0]
    for index in np.flatnonzero(~unknown & (strengths[:, 2] < _WEAK * strengths[:, 0])):
        whole = replace(trial, blind=unknown.copy())
        fewer = replace(trial, blind=unknown | (np.arange(len(trial)) == index))
        misfit, freedom = _least_misfit(whole), max(trial.freedom, 1)
        gain, patterns = max(_least_misfit(fewer) - misfit, 0), trial.independent_patterns
        noise_variance = max(trial.inflation * misfit / freedom, 1e-300)
        is_needed = fdtrc(patterns, freedom, gain / patterns / noise_variance) < _NEEDED
        parts = ((axes[index] @ whole.moments[index]) ** 2).sum(axis=1)
        is_plausible = parts[2] <= _PLAUSIBLE**2 * parts[:2].sum()
        is_decisive = gain > max(_DECISIVE * misfit, test.floor(trial))
        unknown[index] = not (is_needed and (is_plausible or is_decisive))
    return unknown


def _least_misfit(trial: Trial) -> float:
    """Return about what tuning would leave."""
    shifts, rest = trial.jacobian(), trial.residual.ravel()
    return float(((rest - shifts @ least_squares(shifts, rest)) ** 2).sum())
