"""From a tuned candidate to the `Fit` that users get."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mfs_eeg.base.arrays import Array, dots, unit
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.head.variation import Tissue
from mfs_eeg.inverse.conductivity.prior import ConductivityEstimate
from mfs_eeg.inverse.noise.estimate import CAP, NOISE, HeadErrors
from mfs_eeg.inverse.optimise.candidate import Candidate
from mfs_eeg.inverse.optimise.fixed_directions import fixed_moments
from mfs_eeg.inverse.optimise.state import FitState
from mfs_eeg.inverse.optimise.tuning import Tuner
from mfs_eeg.inverse.optimise.uncertainty import (
    moment_covariances,
    noise_shapes,
    parameter_covariances,
)
from mfs_eeg.inverse.optimise.whitened_grid import WhitenedGrid
from mfs_eeg.inverse.residuals.faults import outlying_channel
from mfs_eeg.inverse.residuals.significance import Significance
from mfs_eeg.inverse.results.allowances import allowances
from mfs_eeg.inverse.results.ellipsoid import (
    Ellipsoid,
    Region,
    bends_around,
    by_dipole,
    squared_radius_for,
)
from mfs_eeg.inverse.results.fit import Fit, Method, Statistics
from mfs_eeg.inverse.results.flags import Doubts
from mfs_eeg.inverse.results.rivals import widening_for_rivals
from mfs_eeg.sensors.recording import Recording

# A dipole's position trades off against conductivities and other dipoles along a curve. With this
# curvature allowed for, in units of 1 / the brain's radius, regions held on simulated pairs.
_BEND = 3.0


class Outcome:
    """Turns fits of whitened patterns into results for the recording's samples and channels."""

    def __init__(
        self,
        tuner: Tuner,
        test: Significance,
        recording: Recording,
        rotating: bool,
        errors: HeadErrors,
    ) -> None:
        self._operator, self._test, self._recording = tuner.operator, test, recording
        self._rotating, self._errors = rotating, errors
        self._doubts = Doubts(tuner, test, rotating, errors.exact)

    def fit(self, candidate: Candidate, idle: list[int], samples: slice = slice(None)) -> Fit:
        """Return the fit of a candidate to some of the samples. The `idle` dipoles are flagged."""
        state, whitening = candidate.state, self._operator.whitening
        data = self._recording.projected[:, samples]
        white = whitening.matrix @ data
        window = state.refitted(white if state.weighting is None else state.weighting @ white)
        moments = window.moments if self._rotating else fixed_moments(state, window.patterns)
        peaks = moments[np.arange(len(state)), :, (moments**2).sum(axis=1).argmax(axis=1)]
        gain, reliable = self._operator.checked_sensor_gain(state.positions, state.standard_logs)
        leadfield = self._recording.channels.measure(gain)
        residual = data - np.tensordot(leadfield, moments, axes=2)
        squares = ((whitening.matrix @ residual) ** 2).sum(axis=0)
        goodness = (
            1 - float(squares.sum() / (white**2).sum()) if len(state) and white.any() else 0.0
        )

        shapes = noise_shapes(state, candidate.noise) if candidate.noise else {}
        covariances = parameter_covariances(state, shapes)
        covariance = np.sum([*covariances.values()], axis=0)
        ellipsoids, regions = self._regions(state, covariances)
        flags = (
            *self._doubts.flags(candidate, idle, regions, white, goodness),
            *([] if reliable else ["a dipole lies where the forward model is unreliable"]),
            *candidate.doubts,
        )
        level = 1.0 if whitening.is_scaled else float(squares.sum()) / window.free_values or 1.0
        if state.weighting is not None:
            whitening = replace(whitening, matrix=state.weighting @ whitening.matrix)
        statistics = Statistics(
            moment_covariances(window, moments, np.sum([*shapes.values()], axis=0), covariance),
            chi_squares=squares / level,
            free_values=window.free_rows,
            brain_centre=self._operator.brain.centre,
            whitening=whitening,
            patterns=state.patterns,
            leadfield=leadfield,
            stated_whitener=self._operator.whitening.matrix,
        )
        return Fit(
            dipoles=Dipoles(state.positions, peaks),
            initial=candidate.seed.dipoles,
            time_courses=dots(moments.swapaxes(1, 2), unit(peaks)[:, None]),
            moment_courses=moments,
            times=self._recording.times[samples],
            goodness_of_fit=goodness,
            ellipsoids=ellipsoids,
            data=_as_given(data),
            residual=_as_given(residual),
            channels=self._recording.channels,
            flags=flags,
            conductivities=self._conductivities(state, covariance),
            statistics=statistics,
            outlier=outlying_channel(
                state.weighted(None), self._operator.whitening.matrix, self._test
            ),
            origins=candidate.seed.origins,
            unseen=state.unseen,
            regions=regions,
            noise=noise.origin if (noise := self._recording.noise) else None,
            provenance=self._recording.provenance,
            method=Method(
                self._errors,
                self._rotating,
                moving=samples != slice(None),
                generalised=state.weighting is not None,
            ),
        )

    def _regions(
        self, state: FitState, covariances: dict[str, Array]
    ) -> tuple[tuple[Ellipsoid, ...], tuple[Region, ...]]:
        """Return the regions for the head as declared, and those for all that may be wrong with it."""
        if not len(state):
            return (), ()
        count, freedom = len(state), state.spare_rows
        parts = {cause: by_dipole(one, count) for cause, one in covariances.items()}
        weighting = state.weighting
        grid = self._plain_grid if weighting is None else WhitenedGrid(self._operator, weighting)
        linear = np.sum([*parts.values()], axis=0)
        widening = widening_for_rivals(state, grid, linear, squared_radius_for(freedom))
        further = allowances(
            self._operator, self._recording.channels, self._errors, state.positions
        )
        for one in further.values():
            one[: state.fixed] = 0
        further[NOISE] = further.get(NOISE, 0.0) + widening
        for cause, one in further.items():
            parts[cause] = parts.get(cause, 0.0) + one
        declared = linear + further[NOISE] + (further[CAP] if self._errors.cap else 0.0)
        ellipsoids = Ellipsoid.around(state.positions, declared, freedom, self._bends(state))
        # The allowances do not bend, so they are added to ellipsoids that are already widened.
        undeclared = np.sum([*parts.values()], axis=0) - declared
        total = np.array([one.covariance for one in ellipsoids]) + undeclared
        wider = (
            ellipsoids if self._errors.exact else Ellipsoid.around(state.positions, total, freedom)
        )
        return ellipsoids, tuple(
            Region.of(one, {cause: part[index] for cause, part in parts.items()})
            for index, one in enumerate(wider)
        )

    @cached_property
    def _plain_grid(self) -> WhitenedGrid:
        return WhitenedGrid(self._operator)

    def _bends(self, state: FitState) -> Array | float:
        prior, contacts = self._operator.prior, self._operator.contacts
        bend = 0.0 if prior is None else _BEND / self._operator.brain.radius
        return bend if contacts is None else bend + bends_around(state.positions, contacts)

    def _conductivities(
        self, state: FitState, covariance: Array
    ) -> dict[Tissue, ConductivityEstimate]:
        prior, size = self._operator.prior, state.positions.size
        if prior is None:
            return {}
        # A covariance that is held already allows for the noise's level being an estimate.
        freedom = state.spare_rows if state.held_covariance is None and len(state) else np.inf
        return prior.estimates(state.standard_logs, covariance[size:, size:], freedom)


def _as_given(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values
