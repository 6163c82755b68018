"""Errors of the head model that move a dipole, and leave hardly a trace in the residual."""

import numpy as np

from mfs_eeg.base.arrays import Array, lengths, unit
from mfs_eeg.inverse.noise.estimate import CAP, EXTENT, NOISE, SKULL, TEMPLATE, TISSUES, HeadErrors
from mfs_eeg.inverse.optimise.whitened import WhitenedOperator
from mfs_eeg.sensors.channels import Channels

# The study `allowances` learns these from three heads with folds. They are standard deviations of a
# position in radii of the brain: across the direction from the brain's centre, and along it. Along it
# the study cannot tell the extent from the skull, so the extent is taken to be round, and the
# tissues' share is lowered to keep their sum. Those heads already have a template's proportions, so
# the template's includes a further 0.06, the error of placing a cap in the study `template_cap`.
SIZES = {EXTENT: (0.030, 0.030), TISSUES: (0.022, 0.021), TEMPLATE: (0.080, 0.091)}
TISSUES_WITHOUT_EEG = 0.011, 0.015
# A skull that conducts twice or half as well moves a dipole by this share of its eccentricity.
SKULL_SHIFT = 0.062
# With a fitted skull, the dipoles of two good solvers lie about 0.14 mm apart, even without noise.
_SOLVER_SHIFT = 0.001
_BEYOND_CAP = 0.5  # At this angle in radians from the nearest sensor, those variances have doubled.
_USUAL_SLIDE = 0.035  # This is 3 mm in an adult, as is usual for the coregistration of sensors.
_OUT_OF_ROUND = 0.15  # A scalp has about this slope against a sphere, so a slide is no pure turn.


def allowances(
    operator: WhitenedOperator, channels: Channels, errors: HeadErrors, positions: Array
) -> dict[str, Array]:
    """Return by cause the (n, 3, 3) covariances that positions get from what is not modelled."""
    head, brain, has_eeg = operator.sensors, operator.brain, "eeg" in channels.by_kind
    offsets, result = positions - brain.centre, {}
    along = np.einsum("ni,nj->nij", unit(offsets), unit(offsets))
    across, squares = np.eye(3) - along, lengths(offsets)[:, None, None] ** 2
    if errors.cap or not errors.exact:
        # The dipoles seem to turn about the centre. Two of the three axes move any one sensor.
        lever = lengths(channels.places().get("eeg", brain.nodes) - brain.centre).mean()
        turning = squares * across / (2 * lever**2) + _OUT_OF_ROUND**2 * np.eye(3)
        result[CAP] = (errors.cap or _USUAL_SLIDE * brain.radius) ** 2 * turning
    if errors.exact:
        return result
    if operator.prior is not None:
        result[NOISE] = (_SOLVER_SHIFT * brain.radius) ** 2 * (along + across)
    fitted = operator.prior.tissues if operator.prior and head.has("skull") else []
    if has_eeg and not any(head.same_tissue(tissue, "skull") for tissue in fitted):
        result[SKULL] = SKULL_SHIFT**2 * squares * along
    sizes = SIZES if has_eeg else SIZES | {TISSUES: TISSUES_WITHOUT_EEG}
    applies = {
        EXTENT: True,
        TISSUES: not head.has("white"),
        TEMPLATE: head.is_template or head.is_sphere,
    }
    scales = (brain.radius * growth_beyond_cap(channels, brain.centre, positions))[:, None, None]
    for cause in filter(applies.get, sizes):
        result[cause] = scales**2 * (sizes[cause][0] ** 2 * across + sizes[cause][1] ** 2 * along)
    return result


def growth_beyond_cap(channels: Channels, centre: Array, positions: Array) -> Array:
    """Return the factors by which errors of the head model move dipoles that no sensor lies over."""
    places = [points for kind, points in channels.places().items() if kind != "ieeg"]
    if not places:
        return np.ones(len(positions))
    cosines = (unit(positions - centre) @ unit(np.vstack(places) - centre).T).max(axis=1)
    return np.hypot(1, np.arccos(np.minimum(cosines, 1)) / _BEYOND_CAP)
