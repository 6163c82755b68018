"""Whether more dipoles explain more than noise and the forward model's own error would."""

import numpy as np
from scipy.special import fdtrc

from mfs_eeg.inverse.fitting.tuning import Trial

# The search over positions makes chance fits far likelier than this nominal level says.
SIGNIFICANT = 1e-4
WORTH_A_LOOK = 0.02


def chance(fewer: Trial, more: Trial, floor: float) -> float:
    """Return the F-test's probability that noise gave the gain. A gain under `floor` counts as none."""
    gain, spare = fewer.cost - more.cost, more.freedom
    if gain <= floor:
        return 1.0
    if spare <= 0:
        return 0.0 if more.cost <= floor else 1.0
    added = fewer.freedom - spare
    return float(
        fdtrc(added, spare, gain / added / max(more.cost / spare, np.finfo(float).tiny * 1e100))
    )
