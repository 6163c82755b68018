"""Choosing the number of centres by cross-validation, which Ala et al. leave as future work."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfs_eeg.base.arrays import Array, Indices, as_count, as_positive
from mfs_eeg.base.errors import AccuracyWarning, InputError
from mfs_eeg.base.notices import warn
from mfs_eeg.forward.solver import layered
from mfs_eeg.head.head import Head
from mfs_eeg.mfs.linear_system import Sources
from mfs_eeg.toolkit.collocation import Collocation

_FIRST_ANCHORS = 40  # The search begins with so many on each surface.
# From one size to the next, the centres grow by a factor within these bounds.
_GROWTH = 1.15, 2.0
# A step is planned as if the error fell with this power of the number of centres. On spheres it
# does, and on real heads it falls more slowly, so that a step seldom goes too far.
_ORDER = 3.0


@dataclass(frozen=True, eq=False)
class SizeChoice:
    """The result of `choose_size`.

    Attributes:
        problem: the first `Collocation` that met the wanted error, or else the best one.
        error: its estimated relative error.
        reached: whether that is within the wanted error.
        n_centres: (n,) the sizes that were tried, rising.
        costs: their (n,) estimated errors.
    """

    problem: Collocation
    error: float
    reached: bool
    n_centres: Indices
    costs: Array


def choose_size(
    head: Head,
    dipoles: Sources,
    error: float,
    *,
    max_centres: int = 4000,
    ratio: float = 0.5,
    **options: Any,
) -> SizeChoice:
    """Add centres until two-fold cross-validation estimates an error within the wanted one.

    Args:
        head: layers of constant conductivity.
        dipoles: sources that act together, or a list of `Dipoles` whose errors are averaged.
        error: the wanted relative error of the potential on the scalp; 0.01 is 1%.
        max_centres: the largest size that is tried.
        ratio: centres over collocation points.
        **options: `offset` or `eta`, `placement`, `sampling` and `seed`, as for `Collocation`.

    Returns:
        The chosen problem, with all sizes that were tried and their costs.

    Warns:
        AccuracyWarning: if no size reaches the error.

    Example:
        >>> import mfs_eeg as mfs
        >>> from mfs_eeg import toolkit
        >>> ball, dipole = mfs.Head.spheres([0.1], [0.2]), mfs.Dipoles([0, 0, 0.06], [1, 0, 1])
        >>> choice = toolkit.choose_size(ball, dipole, 0.01)
        >>> choice.reached, choice.problem.shape[1] < 400
        (True, True)
    """
    if as_positive(error, "error") >= 1:
        raise InputError(f"error is {error:g}. Give a share, as 0.01 is 1%.")
    if fixed := {"points", "centres", "normals", "n_centres"}.intersection(options):
        raise InputError(f"choose_size chooses the points and centres, so leave out {min(fixed)}.")
    most = as_count(max_centres, "max_centres", 10**6)
    size = min(_FIRST_ANCHORS * (2 * len(layered(head, "choose_size").surfaces) - 1), most)
    sizes: list[int] = []
    costs: list[float] = []
    while True:
        problem = Collocation(head, n_centres=size, ratio=ratio, **options)
        cost = problem.cost(dipoles, "two_fold")
        if not costs or cost < min(costs):
            best = problem
        sizes.append(size)
        costs.append(cost)
        if cost <= error or size == most:
            break
        size = min(int(np.ceil(size * np.clip((cost / error) ** (1 / _ORDER), *_GROWTH))), most)
    if cost > error:
        warn(
            f"No size up to {most} centres reaches an error of {100 * error:.2g}%. The best is about "
            f"{100 * min(costs):.2g}%, with {best.shape[1]}. Raise max_centres, or use MFS with a "
            "tolerance.",
            AccuracyWarning,
        )
    return SizeChoice(best, min(costs), cost <= error, np.array(sizes), np.array(costs))
