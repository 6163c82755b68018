"""FS3D: dipoles from Cauchy data by rational approximation on slices (Darbas et al., section 4)."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mfs_eeg.base.arrays import Array, as_count, dots
from mfs_eeg.base.compiled import serial_algebra
from mfs_eeg.forward.cauchy import CauchyData
from mfs_eeg.forward.free_space import unit_fields
from mfs_eeg.geometry.subdivision import spiral
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.fs3d.clustering import cluster_centres
from mfs_eeg.inverse.fs3d.lines import Lines, PoleEquations, singularity_lines
from mfs_eeg.inverse.fs3d.moments import fit_moments, jog
from mfs_eeg.inverse.fs3d.poles import Poles, triple_poles
from mfs_eeg.inverse.fs3d.projection import SingularPart, singular_part
from mfs_eeg.inverse.fs3d.slicing import Slicing, negative_coefficients

MOST_DIPOLES = 12
_PRICE = 0.5  # of one more source, in the logarithm of the misfit
_SWEEPS = 20
_CLOSEST_SLICING = 1.15  # in radii of the brain; any closer, and a cortical map's blur misleads
_TAIL = 3e-3  # the share of the spectrum that its last degree may hold on the slicing sphere
_EXPLAINED = 0.01  # a misfit below this calls for no further source
_NOTHING = 1e-7  # of the potential: a singular part this faint is the projection's own error
_MOMENT_POINTS = spiral(800)


@dataclass(frozen=True, eq=False)
class FS3DResult:
    """The `dipoles`, and the share of the singular part that they leave unexplained.

    For pictures: the (directions, planes, 3) `poles`, NaN where rejected, and the `peaks` of the
    singularity lines, all in metres.
    """

    dipoles: Dipoles
    misfit: float
    poles: Array
    peaks: Array


@serial_algebra()
def fs3d(
    cauchy: CauchyData,
    n_dipoles: int | None = None,
    *,
    max_dipoles: int = 5,
    directions: int = 13,
    planes: int = 20,
) -> FS3DResult:
    """Find dipoles from Cauchy data on a brain of any shape, with no initial guess.

    Without `n_dipoles`, a source is counted if it cuts the misfit by about 40%, up to
    `max_dipoles`. Data that show no source give none.
    """
    if n_dipoles is not None:
        return Search(cauchy, directions, planes).result(
            as_count(n_dipoles, "n_dipoles", MOST_DIPOLES)
        )
    search = Search(cauchy, directions, planes)
    best = search.result(0)
    for most in range(1, as_count(max_dipoles, "max_dipoles", MOST_DIPOLES) + 1):
        search.result(most)  # which may revise the smaller sets
        best = min(map(search.result, range(most + 1)), key=_penalised_misfit)
        if best.misfit < _EXPLAINED or most >= max(len(best.dipoles), 1) + 2:
            break
    return best


def _penalised_misfit(result: FS3DResult) -> float:
    # The first source comes cheap: a blurred map leaves much unexplained whatever the count.
    return np.log(max(result.misfit, _EXPLAINED)) + _PRICE * max(len(result.dipoles) - 0.8, 0)


class Search:
    """The slices of one set of Cauchy data, from which one, two, ... sources are drawn in turn.

    All work is done on the unit sphere, with a potential of norm one.
    """

    def __init__(self, cauchy: CauchyData, directions: int = 13, planes: int = 20) -> None:
        self.cauchy, self._slicing = cauchy, Slicing.of(directions, planes)
        part = singular_part(cauchy)
        self._centre, self._radius = part.centre, _slicing_radius(part)
        self._circles = self._slicing.points.reshape(-1, 3)
        values = part(self._in_metres(np.vstack([_MOMENT_POINTS, self._circles])))
        self._size = float(np.linalg.norm(values))
        self._silent = np.abs(values).max() <= _NOTHING * np.abs(cauchy.potential).max()
        self._probe, self._values = np.split(values / (self._size or 1.0), [len(_MOMENT_POINTS)])
        self._poles, self._equations = self._analysed(self._values)
        self._lines: Lines = singularity_lines(self._equations)
        self._clusters = cluster_centres(self._lines)
        self._found: list[Array] = [np.empty((0, 3))]

    def result(self, count: int) -> FS3DResult:
        """Return the best `count` dipoles."""
        count = 0 if self._silent else count
        while len(self._found) <= count:
            self._found.append(self._with_one_more(self._found[-1]))
            self._revise_previous()
        poles = self._slicing.in_space(self._poles.values[..., None])[:, :, 0]
        poles[~self._poles.accepted] = np.nan
        dipoles, misfit = self._dipoles(self._found[count])
        return FS3DResult(
            dipoles, misfit, self._in_metres(poles), self._in_metres(self._lines.peaks)
        )

    def alternatives(self, count: int) -> list[Dipoles]:
        """Return the heaviest clusters, each as a single dipole."""
        return [self._dipoles(centre[None])[0] for centre in self._clusters[:count]]

    def _with_one_more(self, known: Array) -> Array:
        """Try the heaviest clusters, and the known sources plus the strongest that they hide."""
        count = len(known) + 1
        clusters = self._clusters
        if len(known):
            equations = self._analysed(self._values - self._fields(known).sum(axis=1))[1]
            clusters = cluster_centres(singularity_lines(equations))
        starts = [np.vstack([known, centre]) for centre in (*clusters[:3], np.zeros(3))]
        if len(known) and len(self._clusters) >= count:
            starts += [
                self._clusters[list(chosen)]
                for chosen in combinations(range(min(len(self._clusters), count + 2)), count)
            ]
        sources = self._separated(min(starts, key=self._misfit))
        misfit = self._misfit(sources)
        if count > 1 and misfit > _EXPLAINED:
            # The sweeps can jam where sources disturb each other. Jog them, and read the poles again.
            jogged = jog(sources, _MOMENT_POINTS, self._probe)
            if self._misfit(jogged) < 0.95 * misfit:
                again = self._separated(self._swept(jogged))
                return again if self._misfit(again) < 1.1 * misfit else sources
        return sources

    def _revise_previous(self) -> None:
        """A spare source can lead the others out of a wrong place, and then be dropped."""
        sources = self._found[-1]
        if len(sources) > 2:
            fewer = min(
                (np.delete(sources, k, axis=0) for k in range(len(sources))), key=self._misfit
            )
            if self._misfit(fewer) < 2 * self._misfit(self._found[-2]):
                self._found[-2] = min(self._separated(fewer), self._found[-2], key=self._misfit)

    def _separated(self, sources: Array) -> Array:
        """Refit each source's lines with the others' fields removed, as their poles disturb it."""
        if len(sources) == 1:
            return min(self._equations.source(sources[0])[None], sources, key=self._misfit)
        misfit = self._misfit(sources)
        for _ in range(_SWEEPS):
            trial = self._swept(sources)
            before, misfit = misfit, self._misfit(trial)
            if misfit < before:
                sources = trial
            if misfit > 0.95 * before or misfit < _EXPLAINED / 10:
                break
        return sources

    def _swept(self, sources: Array) -> Array:
        sources = sources.copy()
        for index in range(len(sources)):
            others = np.delete(self._fields(sources), index, axis=1).sum(axis=1)
            sources[index] = self._analysed(self._values - others)[1].source(sources[index])
        return sources

    def _analysed(self, values: Array) -> tuple[Poles, PoleEquations]:
        poles = triple_poles(negative_coefficients(values.reshape(self._slicing.points.shape[:3])))
        return poles, PoleEquations(self._slicing, poles)

    def _fields(self, sources: Array) -> Array:
        return dots(
            unit_fields(sources, self._circles),
            fit_moments(sources, _MOMENT_POINTS, self._probe)[0],
        )

    def _misfit(self, sources: Array) -> float:
        return fit_moments(sources, _MOMENT_POINTS, self._probe)[1]

    def _dipoles(self, sources: Array) -> tuple[Dipoles, float]:
        if not len(sources):
            return Dipoles(sources, sources), 1.0
        moments, misfit = fit_moments(sources, _MOMENT_POINTS, self._probe)
        scale = self._size * self.cauchy.conductivity * self._radius**2
        return Dipoles(self._in_metres(sources), scale * moments), misfit

    def _in_metres(self, points: Array) -> Array:
        return self._centre + self._radius * points


def _slicing_radius(part: SingularPart) -> float:
    """Slice no closer than where the expansion has died down before its last degrees."""
    spectrum, degrees = part.spectrum(), np.arange(part.degree + 1)
    for factor in _CLOSEST_SLICING * np.geomspace(1, 2, 15):
        damped = spectrum / factor**degrees
        if damped[-2:].max() <= _TAIL * np.linalg.norm(damped):
            break
    return float(factor * part.radius)
