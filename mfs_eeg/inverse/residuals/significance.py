"""F-tests, for faulty channels, turning dipoles and single samples, where no evidence is computed."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from mfs_eeg.base.arrays import Array
from mfs_eeg.inverse.noise.correlation import concentration
from mfs_eeg.inverse.optimise.state import FitState

# The search over positions makes chance fits far likelier than a nominal p-value says.
SIGNIFICANT = 1e-4
WORTH_A_LOOK = 0.02  # about what the best place in the brain makes of pure noise

_TINY = np.finfo(float).tiny * 1e100  # keeps the F ratio of an exact fit finite


@dataclass(frozen=True)
class Significance:
    """F-tests for a forward model whose relative error is `model_error`."""

    model_error: float

    def floor(self, state: FitState) -> float:
        """Return the cost that the model's own error may leave."""
        return self.model_error**2 * state.power

    def p_value(self, fewer: FitState, more: FitState) -> float:
        """Return the probability that noise gave the further dipoles' improvement."""
        moments = 3 * (len(more) - len(fewer)) * more.independent_patterns
        added = moments + more.coordinates - fewer.coordinates
        return self.p_value_of(fewer.cost - more.cost, added, more)

    def p_value_of(self, improvement: float, added: float, reached: FitState) -> float:
        """Return that probability for any `added` parameters. Less than the floor is no gain."""
        floor = self.floor(reached)
        if improvement <= floor or added <= 0:
            return 1.0
        if reached.degrees_of_freedom <= 0:
            return 0.0 if reached.cost <= floor else 1.0
        noise_variance = max(reached.inflation * reached.cost / reached.degrees_of_freedom, _TINY)
        return float(fdtrc(added, reached.degrees_of_freedom, improvement / added / noise_variance))


def misfit_of_noise(state: FitState, white: Array) -> float:
    """Return what the stated noise leaves in the patterns of `white` data, or 0 if none is stated."""
    if not state.whitening.is_scaled:
        return 0.0
    residual, patterns = state.refitted(white).residual, state.patterns.shape[1]
    return concentration(residual, state.free_rows, patterns) * state.free_values
