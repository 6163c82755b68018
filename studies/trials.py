"""Models of a wrong skull, noisy maps of OpenMEEG's dipoles, and how a fit to one is scored."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist, pdist

from mfs_eeg import MFS, Dipoles, Fit
from studies.common import Row, column
from studies.heads import Problem, problem

PRIOR = {"skull": 2.0}
APART = 0.04  # m between the dipoles of a pair
_SENSOR_SHARE = 0.01  # of the background's power is white, as no amplifier is silent


@dataclass(frozen=True)
class Trial:
    """The (electrodes,) values of dipoles at `positions`, and the covariance of their noise."""

    positions: Any
    values: Any
    covariance: Any


@lru_cache(maxsize=1)
def _solved(head: str, shared: str) -> tuple[Problem, MFS]:
    case = problem(head, shared, 0)
    return case, MFS(case.head, case.electrodes)


def believing(head: str, factor: float, shared: str) -> tuple[Problem, MFS, float]:
    """Return the reference, a model whose skull is `factor` times the true one, and that one."""
    case, model = _solved(head, shared)
    skull = model.conductivity_of("skull")
    return case, model.with_conductivities({"skull": factor * skull}), skull


def draw(case: Problem, count: int, level: float, background: bool, rng: Any) -> Trial:
    """Draw dipoles 10 mm and deeper under the cap, whose maps are equally strong, and add noise.

    Its RMS is `level` times the signal's. Background is that of all the reference's dipoles.
    """
    eligible = np.flatnonzero((case.depths >= 10) & case.under_cap())
    chosen = rng.choice(eligible, count, replace=False)
    while (pdist(case.dipoles.positions[chosen]) < APART).any():
        chosen = rng.choice(eligible, count, replace=False)
    maps = case.truth[:, chosen]
    signal = 1e-6 * (maps / maps.std(axis=0)).sum(axis=1)
    mixing = np.eye(len(signal))
    if background:
        brain = case.truth / np.sqrt((case.truth**2).sum(axis=1).mean())
        mixing = np.hstack([np.sqrt(1 - _SENSOR_SHARE) * brain, np.sqrt(_SENSOR_SHARE) * mixing])
    mixing = level * signal.std() * mixing
    noise = mixing @ rng.standard_normal(mixing.shape[1])
    return Trial(case.dipoles.positions[chosen], signal + noise, mixing @ mixing.T)


def scored(fit: Fit, positions: Any, skull: float = np.nan) -> list[Row]:
    """Return a row for each true dipole. One that the fit lacks is neither near nor covered."""
    distances = cdist(positions, fit.dipoles.positions)
    partners = dict(zip(*linear_sum_assignment(distances), strict=True))
    common: Row = {"count_right": len(fit.dipoles) == len(positions), "confident": fit.confident}
    if estimate := fit.conductivities.get("skull"):
        common["skull_ratio"] = estimate.value / skull
        common["skull_covered"] = estimate.low <= skull <= estimate.high
    rows = []
    for index, position in enumerate(positions):
        found: Row = dict.fromkeys(("error_mm", "semi_axis_mm", "region_mm"), np.inf)
        found |= {"covered": False, "in_region": False}
        if (partner := partners.get(index)) is not None:
            ellipsoid, region = fit.ellipsoids[partner], fit.regions[partner]
            found = {
                "error_mm": 1e3 * distances[index, partner],
                "semi_axis_mm": 1e3 * ellipsoid.semi_axes.max(),
                "region_mm": 1e3 * region.semi_axes.max(),
                "covered": ellipsoid.contains(position),
                "in_region": region.contains(position),
            }
        rows.append(common | found)
    return rows


def summary(rows: list[Row]) -> Row:
    """Return medians of lengths and ratios, and shares in percent."""
    medians = {
        key: float(np.median(column(rows, key)))
        for key in ("error_mm", "semi_axis_mm", "skull_ratio")
    }
    shares = ("count_right", "confident", "covered", "in_region", "skull_covered")
    misled = np.mean(column(rows, "confident") & ~column(rows, "in_region"))
    return {
        "dipoles": len(rows),
        **medians,
        **{key: 100 * float(np.mean(column(rows, key))) for key in shares},
        "confident_and_missed": 100 * float(misled),
    }


def matched(truth: Dipoles, found: Dipoles) -> tuple[Any, Any]:
    """Pair the dipoles. Return their distances in mm, and each true one's partner."""
    distances = 1e3 * cdist(truth.positions, found.positions)
    pairs = linear_sum_assignment(distances)
    return distances[pairs], pairs[1]


def cramer_rao(leadfield: Callable[[Any], Any], dipoles: Dipoles) -> float:
    """Return the least RMS position error in m for white noise of size 1, moments unknown."""
    positions, step = dipoles.positions, 1e-5
    slopes = [
        np.einsum(
            "enk,nk->en", leadfield(positions + s) - leadfield(positions - s), dipoles.moments
        )
        for s in step * np.eye(3)
    ]
    gain = leadfield(positions).reshape(len(slopes[0]), -1)
    # A silent direction of a moment is no parameter.
    basis, strengths, _ = np.linalg.svd(gain, full_matrices=False)
    jacobian = np.hstack(slopes) / (2 * step)
    basis = basis[:, strengths > 1e-4 * strengths[0]]
    jacobian -= basis @ (basis.T @ jacobian)
    return float(np.sqrt((np.linalg.pinv(jacobian) ** 2).sum() / len(dipoles)))
