"""Whether more dipoles explain more than noise and the forward model's own error would."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from mfs_eeg.inverse.fitting.trial import Trial

# The search over positions makes chance fits far likelier than a nominal p-value says.
SIGNIFICANT = 1e-4
WORTH_A_LOOK = 0.02  # about what the best place in the brain makes of pure noise

_TINY = np.finfo(float).tiny * 1e100  # keeps the F ratio of an exact fit finite


@dataclass(frozen=True)
class Significance:
    """An F-test for a forward model whose relative error is `tolerance`."""

    tolerance: float

    def floor(self, trial: Trial) -> float:
        """Return the cost that the model's own error may leave."""
        return self.tolerance**2 * float((trial.patterns**2).sum())

    def p_value(self, fewer: Trial, more: Trial) -> float:
        """Return the probability that noise gave the improvement. One under the floor is none."""
        improvement, floor = fewer.cost - more.cost, self.floor(more)
        if improvement <= floor:
            return 1.0
        if more.freedom <= 0:
            return 0.0 if more.cost <= floor else 1.0
        added = fewer.freedom - more.freedom
        noise_variance = max(more.cost / more.freedom, _TINY)
        return float(fdtrc(added, more.freedom, improvement / added / noise_variance))
