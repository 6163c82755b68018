"""FS3D's proposals for whitened patterns."""

from dataclasses import dataclass

from mfs_eeg.base.arrays import Array
from mfs_eeg.base.compiled import side_by_side
from mfs_eeg.head.dipoles import Dipoles
from mfs_eeg.inverse.fitting.trial import Trial
from mfs_eeg.inverse.fitting.white_model import WhiteModel
from mfs_eeg.inverse.fs3d.search import Search

_RUNNERS_UP = 5  # clusters; lighter ones than these are stray poles


@dataclass(frozen=True, eq=False)
class Candidate:
    """FS3D's dipoles, and what tuning has made of them, with any doubts met on the way."""

    seed: Dipoles
    trial: Trial
    doubts: tuple[str, ...] = ()


class Proposals:
    """Maps and slices each pattern once, however often it is asked about."""

    def __init__(self, model: WhiteModel) -> None:
        self._model = model
        self._searches: dict[tuple[bytes, float | None], Search] = {}

    def search(self, pattern: Array, noise: float | None = None) -> Search:
        """Return FS3D's search in a (rank,) pattern, mapped for this level of noise or by GCV."""
        key = pattern.tobytes(), noise
        if key not in self._searches:
            self._searches[key] = Search(self._model.cortical_map(pattern, noise))
        return self._searches[key]

    def singles(self, pattern: Array, noise: float | None = None) -> list[Dipoles]:
        """Return FS3D's single dipole for a pattern, and its runners-up."""
        search = self.search(pattern, noise)
        seeds = search.result(1).dipoles, *search.alternatives(_RUNNERS_UP)
        return [seed for seed in seeds if len(seed)]

    def for_each(self, patterns: Array) -> list[Dipoles]:
        """Return `singles` for all of some (k, rank) patterns, which are searched side by side."""
        maps = [self._model.cortical_map(pattern) for pattern in patterns]
        searches = side_by_side(lambda k: Search(maps[k]), len(maps))
        self._searches |= {
            (one.tobytes(), None): s for one, s in zip(patterns, searches, strict=True)
        }
        return [seed for pattern in patterns for seed in self.singles(pattern)]
