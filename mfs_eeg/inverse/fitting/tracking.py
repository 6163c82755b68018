"""One moving dipole, sample by sample."""

from collections.abc import Iterator

from mfs_eeg.base.arrays import Array, lengths
from mfs_eeg.base.progress import progress
from mfs_eeg.head.dipoles import NO_DIPOLES
from mfs_eeg.inverse.fitting.proposals import Candidate, Proposals
from mfs_eeg.inverse.fitting.tuning import Tuner

_SEEDED_PATTERNS = 5  # each costs a run of FS3D, and fainter ones seldom rule a sample
_SAME_PLACE = 0.15  # of the brain's radius: starts this close lead to the same minimum


def tracked(tuner: Tuner, white: Array, patterns: Array) -> Iterator[Candidate]:
    """Yield a dipole for each sample, tuned from the best of FS3D's places and earlier ones."""
    pool = _first_starts(tuner, patterns)
    for sample in progress(white.T, "samples"):
        starts = (Candidate(known.seed, known.trial.refitted(sample[:, None])) for known in pool)
        start = min(starts, key=lambda candidate: candidate.trial.cost)
        found = Candidate(start.seed, tuner.tuned(start.trial))
        yield found
        if len(found.seed):
            pool = [*_apart_from(found, pool, _SAME_PLACE * tuner.model.brain.radius), found]


def _first_starts(tuner: Tuner, patterns: Array) -> list[Candidate]:
    """Return FS3D's dipoles for the window's patterns, after none at all for flat samples."""
    proposals, seeds = Proposals(tuner.model), [NO_DIPOLES]
    if patterns.any():
        for pattern in patterns.T[:_SEEDED_PATTERNS]:
            seeds += proposals.singles(pattern)
    return [Candidate(seed, tuner.trial(seed.positions, patterns)) for seed in seeds]


def _apart_from(found: Candidate, pool: list[Candidate], distance: float) -> list[Candidate]:
    place = found.trial.positions
    return [known for known in pool if (lengths(known.trial.positions - place) > distance).all()]
