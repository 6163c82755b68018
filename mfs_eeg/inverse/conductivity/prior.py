"""Conductivities that are known only to within a factor."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from mfs_eeg.base.arrays import Array, as_positive
from mfs_eeg.base.errors import InputError
from mfs_eeg.forward.operator import Operator, VaryingOperator
from mfs_eeg.head.variation import Tissue

_DEVIATIONS = 3  # The model is prepared for so many of the prior's deviations to either side.
# As a factor, that range stays within these bounds. The data may overrule a narrow prior, and no
# living tissue lies beyond the wider bound.
_NARROWEST, _WIDEST = 2.0, 30.0
# These are the tolerances of the interpolation over conductivities. Its stated error is that of the
# shallowest sources. The first biases a skull by up to 2%, which only many maps together can detect.
FOR_ONE_FIT, FOR_MANY_MAPS = 0.02, 0.003
# The data do not determine a conductivity whose posterior keeps this share of the prior's width.
_NOTHING_LEARNT = 0.9


@dataclass(frozen=True)
class ConductivityEstimate:
    """A conductivity, from the data and its prior.

    Attributes:
        value: the most probable one, in S/m.
        low: the lower end of its 95% interval, in S/m.
        high: the upper end.
        informed: false if the data tell nothing about it: its interval is as wide as the prior's.
    """

    value: float
    low: float
    high: float
    informed: bool

    def __str__(self) -> str:
        interval = f"{self.value:.3g} S/m (95%: {self.low:.3g} to {self.high:.3g})"
        return interval if self.informed else f"{interval}, which is as wide as the prior"


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent normal priors on the logarithms of some conductivities.

    Fits work with the standardised logarithms z = (log sigma - centres) / deviations.

    Attributes:
        operator: the sensors' gain as a function of those conductivities.
        limits: the largest |z| for which the operator has been prepared.
    """

    operator: VaryingOperator
    centres: Array
    deviations: Array
    limits: Array

    @classmethod
    def of(cls, operator: Operator, uncertain: object, tolerance: float) -> "Prior":
        """Prepare an operator for conductivities that are each uncertain by a given factor.

        The factor is one standard deviation, and `tolerance` is that of the interpolation.
        """
        if not isinstance(uncertain, Mapping) or not uncertain:
            raise InputError(f"uncertain is {uncertain!r}. Give factors, as in {{'skull': 2.0}}.")
        factors = np.array([_factor(*item) for item in uncertain.items()])
        spans = np.clip(factors**_DEVIATIONS, _NARROWEST, _WIDEST)
        varying = operator.vary(dict(zip(uncertain, spans.tolist(), strict=True)), tolerance)
        centres = np.log([operator.conductivity_of(tissue) for tissue in uncertain])
        return cls(varying, centres, np.log(factors), np.log(spans) / np.log(factors))

    @property
    def tissues(self) -> list[Tissue]:
        """The tissues' names, in the order of the arrays."""
        return self.operator.tissues

    def logs(self, standard_logs: Array) -> Array:
        """Return the logarithms of the conductivities in S/m."""
        return self.centres + self.deviations * standard_logs

    def standardised(self, estimates: Mapping[Tissue, ConductivityEstimate]) -> Array:
        """Return the standardised logarithms of a fit's conductivities."""
        logs = np.log([estimates[tissue].value for tissue in self.tissues])
        return (logs - self.centres) / self.deviations

    def estimates(
        self, standard_logs: Array, covariance: Array, degrees_of_freedom: float
    ) -> dict[Tissue, ConductivityEstimate]:
        """Turn standardised logarithms and their covariance into values with 95% intervals.

        The intervals follow Student's t, because the noise's level was itself estimated.
        """
        widths = np.sqrt(covariance.diagonal())
        # Only the data's share of a width rests on the estimated noise, and the prior's does not.
        quantiles = stdtrit(degrees_of_freedom / np.maximum(1 - widths**2, 1e-3) ** 2, 0.975)
        values, lows, highs = (
            np.exp(self.logs(standard_logs + side * quantiles * widths)).tolist()
            for side in (0, -1, 1)
        )
        return {
            tissue: ConductivityEstimate(
                values[k], lows[k], highs[k], bool(widths[k] < _NOTHING_LEARNT)
            )
            for k, tissue in enumerate(self.tissues)
        }


def _factor(tissue: Tissue, given: object) -> float:
    factor = as_positive(given, f"The uncertainty of the {tissue}")
    if factor <= 1:
        raise InputError(
            f"The uncertainty of the {tissue} is {factor:g}. Give a factor above 1, not S/m: with 2 "
            "it may well be twice or half the head's value."
        )
    return factor
