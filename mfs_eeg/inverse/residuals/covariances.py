"""The components Q of the noise model C = sum of weights times Q, and the priors on their weights."""

from collections.abc import Iterator
from functools import cached_property
from math import exp, log1p
from typing import NamedTuple

import numpy as np

from mfs_eeg.base.arrays import Array, lengths
from mfs_eeg.geometry.subdivision import spiral
from mfs_eeg.inverse.noise.brain_grid import backgrounds_of
from mfs_eeg.inverse.noise.estimate import ELECTRODES, EXTENT, NECK, NOISE, HeadErrors
from mfs_eeg.inverse.noise.likelihood import WeightPrior
from mfs_eeg.inverse.noise.misplaced import FEWEST_FOR_SLOPES, Slopes
from mfs_eeg.inverse.optimise.state import FitState, least_squares
from mfs_eeg.inverse.optimise.tuning import Tuner
from mfs_eeg.sensors.recording import Recording

# These are the usual sizes of the components, as shares of the signal's RMS. Channels differ in gain
# by a few percent, and a good average keeps about a tenth of background. The sources around a dipole
# are strong, but it absorbs most of their field. At electrodes on the neck, the far fields of early
# sensory responses are as large as the cortex's own.
_GAIN_ERROR, _BACKGROUND, _STRAY_SOURCES, _FAR_FIELD = 0.02, 0.1, 0.3, 1.0
_SOLVER_ERROR = 0.004  # This is the RMS distance between two good solvers on real heads.
# These lengths are in radii of the brain. In an adult a digitised electrode is 2 mm off, and a patch
# of several square centimetres reaches about 12 mm from its centre.
_ELECTRODE_ERROR, _AROUND = 0.025, 0.15
# The brainstem rests on the skull's base, from the brain's lowest point up to the sella. That lies so
# far to the right of the brain's centre, in front of it and above it.
_SELLA, _BRAINSTEM_WIDTH = np.array([0.0, 0.15, -0.55]), 0.25
_NEIGHBOURS = 12  # So many points around a source span its quadrupoles and octupoles.
_TAIL = 2.0  # A component at ten times its usual size then has odds of 1 in 10,000 against it.


class Component(NamedTuple):
    """A (rank, rank) `covariance` in the whitened rows, for a weight of 1."""

    cause: str
    prior: WeightPrior
    covariance: Array


class Covariances:
    """Builds the components for the fits of one recording."""

    def __init__(self, tuner: Tuner, recording: Recording, errors: HeadErrors) -> None:
        self._tuner, self._operator, self._errors = tuner, tuner.operator, errors
        self._channels, self._units = recording.channels, recording.in_one_unit()[1]
        self._whitening = tuner.operator.whitening
        self._to_rows = tuner.operator.from_sensors

    def of(self, state: FitState, columns: float) -> tuple[list[Component], list[Component]]:
        """Return the components that the user has stated, and the further ones.

        Stated are the covariance, or else white noise, and any `electrode_error`. The further ones
        grow with the signal. All are those of one of the patterns' independent `columns`.
        """
        errors, (rank, count) = self._errors, state.patterns.shape
        maps = self._to_channels @ state.patterns / np.sqrt(columns)
        power = ((self._units[:, None] * maps) ** 2).sum()
        prior = _as_stated if self._whitening.is_scaled else _any_size
        stated = [Component(NOISE, prior, count / columns * np.eye(rank))]
        fixed_shapes = (*self._backgrounds, *self._gain_errors)
        further = [Component(NOISE, _up_to_usual, power * one) for one in fixed_shapes]
        if self._whitening.is_scaled and self._operator.prior is not None:
            # A conductivity rests on differences in the map that are as small as the solver's error.
            white = np.sum(self._gain_errors, axis=0) * (_SOLVER_ERROR / _GAIN_ERROR) ** 2
            stated.append(Component(NOISE, _at_least_stated, power * white))
        if (errors.electrode or not errors.exact) and self._slopes is not None:
            shift = errors.electrode or _ELECTRODE_ERROR * self._operator.brain.radius
            variances = shift**2 * self._slopes.variances(maps[self._channels.by_kind["eeg"]])
            group, prior = (
                (stated, _at_least_stated) if errors.electrode else (further, _up_to_usual)
            )
            group.append(Component(ELECTRODES, prior, self._to_rows * variances @ self._to_rows.T))
        if len(state) and not errors.exact:
            around = self._around_dipoles(state)
            further += [Component(EXTENT, _up_to_usual, one / columns) for one in around]
            if self._slopes is not None:
                further.append(Component(NECK, _up_to_usual, power * self._from_neck))
        return stated, further

    def in_brainstem(self, positions: Array) -> Array:
        """Return from 0 to 1 how near dipoles are to the brainstem, if there is a neck's component."""
        if self._errors.exact or self._slopes is None:
            return np.zeros(len(positions))
        brain, offsets = self._operator.brain, positions - self._lowest
        axis = brain.centre + brain.radius * _SELLA @ self._channels.to_head[:3, :3] - self._lowest
        offsets -= np.clip(offsets @ axis / (axis @ axis), 0, 1)[:, None] * axis
        return np.exp(-((lengths(offsets) / (_BRAINSTEM_WIDTH * brain.radius)) ** 2))

    @cached_property
    def _lowest(self) -> Array:
        nodes = self._operator.brain.nodes
        return nodes[(nodes @ self._channels.to_head[2, :3]).argmin()]

    def _around_dipoles(self, state: FitState) -> Iterator[Array]:
        """A patch of cortex, and tissues that the model lacks, act like dipoles around the fitted one.

        Wrong conductivities change the EEG far more than other kinds of channels. So beside those,
        the EEG has further such dipoles, which it alone sees.
        """
        gain, kinds = self._gain_around(state.positions), self._channels.by_kind
        whole = self._operator.whiten(gain)
        # A neighbour that happens to lie near a sensor must not outweigh the others.
        sizes = np.sqrt((state.leadfield**2).sum(axis=(0, 2)) * (state.moments**2).sum(axis=(1, 2)))
        scales = sizes[:, None] / (np.linalg.norm(whole, axis=(0, 3)) + 1e-300)
        seen = [whole]
        if "eeg" in kinds and len(kinds) > 1:
            is_electrode = self._channels.derivation[kinds["eeg"]].any(axis=0)
            seen.append(self._operator.whiten(np.einsum("s,snpk->snpk", is_electrode, gain)))
        for one in seen:
            fields = (one * scales[..., None]).reshape(len(one), -1)
            fields -= state.columns @ least_squares(state.columns, fields)
            yield _STRAY_SOURCES**2 / (3 * _NEIGHBOURS) * fields @ fields.T

    @cached_property
    def _from_neck(self) -> Array:
        """Currents of the spinal cord and the body enter the EEG like dipoles at the brain's lowest point."""
        gain = self._gain_around(self._lowest[None]).reshape(self._to_rows.shape[1], -1)
        return _FAR_FIELD**2 * self._of_unit_power(gain @ gain.T)

    @cached_property
    def _backgrounds(self) -> list[Array]:
        """The brain's deep and shallow background."""
        shapes = backgrounds_of(self._operator.sensors)
        return [_BACKGROUND**2 * self._of_unit_power(one) for one in shapes]

    @cached_property
    def _gain_errors(self) -> list[Array]:
        """White noise in each kind of channel, unless that is the stated component already."""
        kinds = self._channels.by_kind.values()
        if not self._whitening.is_scaled and len(kinds) == 1:
            return []
        used = (self._channels.derivation[rows].any(axis=0) for rows in kinds)
        return [_GAIN_ERROR**2 * self._of_unit_power(np.diag(1.0 * one)) for one in used]

    def _gain_around(self, centres: Array) -> Array:
        """Return the (sensors, n, neighbours, 3) gain of points in the brain around n centres."""
        points = centres[:, None] + _AROUND * self._operator.brain.radius * spiral(_NEIGHBOURS)
        gain = self._operator.sensors.gain(self._tuner.inside(points.reshape(-1, 3)))
        return gain.reshape(len(gain), *points.shape)

    def _of_unit_power(self, covariance: Array) -> Array:
        """Scale a covariance of the sensors to a power of 1 in the channels, and whiten it."""
        measured = self._units[:, None] * self._channels.project(self._channels.derivation)
        power = (measured @ covariance * measured).sum()
        return self._to_rows @ covariance @ self._to_rows.T / (power or 1.0)

    @cached_property
    def _to_channels(self) -> Array:
        return np.linalg.pinv(self._whitening.matrix / self._units) / self._units[:, None]

    @cached_property
    def _slopes(self) -> Slopes | None:
        rows = self._channels.by_kind.get("eeg")
        if rows is None or self._channels.derivation[rows].any(axis=0).sum() < FEWEST_FOR_SLOPES:
            return None
        return Slopes(self._channels.select(rows), self._operator.brain.centre)


def _any_size(log: float) -> tuple[float, float, float]:
    return 0.0, 0.0, 0.0


def _as_stated(log: float) -> tuple[float, float, float]:
    """The weight is probably within a factor of e of 1, but the data may overrule that."""
    return log1p(log**2), 2 * log / (1 + log**2), 2 / (1 + log**2)


def _at_least_stated(log: float) -> tuple[float, float, float]:
    """Below 1 the weight's logarithm has a deviation of only 0.1."""
    return _as_stated(log) if log > 0 else (50 * log**2, 100 * log, 100.0)


def _up_to_usual(log: float) -> tuple[float, float, float]:
    """Any weight up to 1 is likely, so data that lack this component are fitted as such."""
    return _TAIL * log1p(exp(log)), _TAIL / (1 + exp(-log)), 0.0
