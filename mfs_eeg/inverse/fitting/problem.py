"""A recording and a model, ready to be fitted."""

import warnings
from dataclasses import replace
from numbers import Integral

import numpy as np

from mfs_eeg.base.arrays import Array, as_count, dots, lengths
from mfs_eeg.base.errors import AccuracyWarning, InputError, listed
from mfs_eeg.base.progress import progress
from mfs_eeg.forward.protocol import ForwardModel
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.fitting.components import spatial_components
from mfs_eeg.inverse.fitting.ellipsoid import confidence_ellipsoids
from mfs_eeg.inverse.fitting.fit import Fit
from mfs_eeg.inverse.fitting.selection import Selection, single_seeds, sliced
from mfs_eeg.inverse.fitting.significance import SIGNIFICANT, chance
from mfs_eeg.inverse.fitting.tuning import Trial, Tuner
from mfs_eeg.inverse.fitting.whitening import whitener
from mfs_eeg.inverse.fs3d.search import MOST_DIPOLES
from mfs_eeg.sensors.recording import Recording

_POOR_FIT = 0.8  # without a covariance: the least share of the data that should be explained
_EXCESS_NOISE = 4.0  # with one: the most that the residual's variance should exceed the noise's
_VAGUE = 0.5  # of the brain's radius: the longest semi-axis of a position that means something
_SEEDED_COMPONENTS = 5
_NONE = Dipoles(np.empty((0, 3)), np.empty((0, 3)))


class Problem:
    """`tolerance` is the relative error of the forward model: less than that needs no dipole."""

    def __init__(self, model: ForwardModel, recording: Recording, tolerance: float) -> None:
        self._model, self._tolerance = model, tolerance
        values = recording.values - recording.values.mean(axis=0)
        flat = np.abs(values).max(axis=0) <= 1e-12 * np.abs(recording.values).max(axis=0)
        self._recording = replace(recording, values=np.where(flat, 0.0, values))
        self._tuner = Tuner(model, whitener(recording, len(model.electrodes)))
        self._white = self._tuner.whitener[:, recording.channels] @ self._recording.values

    def localize(self, count: int | None, most: int) -> Fit:
        """Fit dipoles of fixed position to the whole window."""
        patterns, courses = self._components(int(count) if isinstance(count, Integral) else 1)
        count = None if count is None else as_count(count, "n_dipoles", MOST_DIPOLES)
        if not patterns.any():
            return self._fit(self._tuner.trial(_NONE.positions, patterns), _NONE, slice(None))
        peak = courses[0, np.abs(courses[0]).argmax()]  # turns the first pattern into data
        selection = Selection(self._tuner, patterns, self._tolerance)
        best = selection.best(count, int(np.clip((len(patterns) - 2) // 6, 1, most)))
        fit = self._fit(best.trial, _scaled(best.seed, peak), slice(None))
        cauchy, analysis = selection.search.cauchy, selection.search.result(len(best.seed))
        fields = {name: peak * getattr(cauchy, name) for name in ("potential", "normal_derivative")}
        analysis = replace(analysis, dipoles=_scaled(analysis.dipoles, peak))
        return replace(fit, cauchy=replace(cauchy, **fields), analysis=analysis)

    def tune(self, initial: Dipoles) -> Fit:
        """Polish given dipoles."""
        patterns, _ = self._components(len(initial))
        start = initial.positions if patterns.any() else _NONE.positions
        trial = self._tuner.tuned(self._tuner.trial(start, patterns), patterns)
        return self._fit(trial, initial, slice(None))

    def track(self) -> list[Fit]:
        """Fit one dipole to each sample, starting from the best of FS3D's and earlier places."""
        patterns, _ = self._components(1)
        pool = [(_NONE, self._tuner.trial(_NONE.positions, patterns))]
        for pattern in patterns.T[:_SEEDED_COMPONENTS] if patterns.any() else ():
            pool += self._seeds(pattern)
        fits = []
        for index in progress(range(self._white.shape[1]), "samples"):
            pattern = self._white[:, index, None]
            starts = [(seed, known.refitted(pattern)) for seed, known in pool]
            seed, start = min(starts, key=lambda pair: pair[1].cost)
            trial = self._tuner.tuned(start, pattern)
            fits.append(self._fit(trial, seed, slice(index, index + 1)))
            pool = self._remembered(pool, seed, trial)
        return fits

    def _seeds(self, pattern: Array) -> list[tuple[Dipoles, Trial]]:
        seeds = single_seeds(sliced(self._tuner, pattern))
        return [(seed, self._tuner.trial(seed.positions, pattern[:, None])) for seed in seeds]

    def _remembered(
        self, pool: list[tuple[Dipoles, Trial]], seed: Dipoles, trial: Trial
    ) -> list[tuple[Dipoles, Trial]]:
        """Add a tuned dipole in place of those near it, so that the pool stays small."""
        near = 0.15 * self._model.brain.radius
        if not len(seed):
            return pool
        apart = [(s, t) for s, t in pool if (lengths(t.positions - trial.positions) > near).all()]
        return [*apart, (seed, trial)]

    def _components(self, count: int) -> tuple[Array, Array]:
        rank = len(self._white)
        if rank < 6 * count + 1:
            raise InputError(
                f"{len(self._recording.channels)} electrodes give {rank} independent values, but "
                f"{count} dipole(s) need more than {6 * count}. Use more electrodes or fewer dipoles."
            )
        return spatial_components(self._white)

    def _fit(self, trial: Trial, initial: Dipoles, samples: slice) -> Fit:
        recording, count = self._recording, len(trial.positions)
        white, data = self._white[:, samples], recording.values[:, samples]
        # Each dipole keeps the direction of its largest swing; then all courses are fitted anew.
        directions = np.linalg.svd(trial.moments)[0][..., 0]
        gain = dots(trial.gain.reshape(len(white), count, 3), directions)
        courses = np.linalg.lstsq(gain, white, rcond=1e-7)[0]
        peaks = courses[np.arange(count), np.abs(courses).argmax(axis=1)]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            field = self._model.leadfield(trial.positions)[recording.channels]
        predicted = dots(field - field.mean(axis=0), directions) @ courses
        goodness = (
            1 - float(((white - gain @ courses) ** 2).sum() / (white**2).sum())
            if white.any()
            else 0.0
        )
        ellipsoids = confidence_ellipsoids(trial)
        flags = self._doubts(trial) if white.any() else ["the data are flat"]
        vague = [
            k
            for k, e in enumerate(ellipsoids)
            if e.semi_axes.max() > _VAGUE * self._model.brain.radius
        ]
        if vague:
            flags.append(f"the data hardly fix the position of dipole {listed(vague)}")
        if any(issubclass(warning.category, AccuracyWarning) for warning in caught):
            flags.append("a dipole lies where the forward model is unreliable")
        residual = data - predicted
        return Fit(
            Dipoles(trial.positions, peaks[:, None] * directions),
            initial,
            np.sign(peaks)[:, None] * courses,
            recording.times[samples],
            goodness,
            ellipsoids,
            data[:, 0] if data.shape[1] == 1 else data,
            residual[:, 0] if data.shape[1] == 1 else residual,
            tuple(self._model.electrodes.names[k] for k in recording.channels),
            tuple(flags),
            None,
            None,
            recording.to_head,
        )

    def _doubts(self, trial: Trial) -> list[str]:
        count, rank = len(trial.positions), len(trial.gain)
        if not count:
            return ["no source in the brain stands out from the noise"]
        patterns = trial.residual + trial.gain @ trial.moments.reshape(3 * count, -1)
        total, flags = float((patterns**2).sum()), []
        floor = self._tolerance**2 * total

        def without(index: int) -> Trial:
            gain = np.delete(trial.gain.reshape(rank, count, 3), index, axis=1).reshape(rank, -1)
            return Trial.fitted(
                np.delete(trial.positions, index, axis=0), gain, trial.slopes, patterns
            )

        idle = [k for k in range(count) if chance(without(k), trial, floor) >= SIGNIFICANT]
        if idle:
            flags.append(f"dipole {listed(idle)} explains no more than noise would")
        held = np.flatnonzero(self._tuner.at_surface(trial.positions))
        if len(held):
            flags.append(
                f"dipole {listed(held)} is held at the brain's surface: the source may lie outside"
            )
        if self._recording.covariance is None:
            unexplained = trial.cost > (1 - _POOR_FIT) * total
        else:
            unexplained = trial.cost > _EXCESS_NOISE * max(trial.freedom, 1) + 10 * floor
        if unexplained:
            flags.append(
                f"sources in the brain leave {100 * trial.cost / total:.0f}% of the data unexplained"
            )
        return flags


def _scaled(dipoles: Dipoles, factor: float) -> Dipoles:
    return Dipoles(dipoles.positions, factor * dipoles.moments)
