"""Where rays through a volume of layers leave each of them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mfs_eeg.base.arrays import Array, Mask, chunks, lengths
from mfs_eeg.geometry.frames import moved

# A voxel holds its layer's index, or one of these. Marked parts of the skull count up from MARKED.
AIR, UNKNOWN, MARKED = 100, 101, 102
_STEP, _LEAST_STEP = 0.2, 1e-4  # along a ray: in voxels, and in m
_SAMPLES = 2_000_000  # at a time
_TIE = 1e-3  # an unknown tissue between two layers goes to the inner one


class Traces(NamedTuple):
    """(layers, rays) distances to each layer's outer face, and (marks, rays) ways through marks."""

    distances: Array
    marked: Array


def with_cavities_unknown(voxels: np.ndarray) -> np.ndarray:
    """Return the volume, with a frame of air, and the air that tissue encloses made unknown."""
    framed = np.pad(voxels, 1, constant_values=AIR)
    pockets = ndimage.label(framed == AIR)[0]
    framed[pockets > 1] = UNKNOWN  # the first is the frame's
    return framed


def traced(
    voxels: np.ndarray, affine: Array, centre: Array, rays: Array, layers: int, skull: int
) -> Traces:
    """Put each face where it leaves the fewest voxels on its wrong side, so that specks lose.

    The volume has a frame of air, and `affine` takes its indices to metres.
    """
    step = max(_STEP * lengths(affine[:3, :3].T).min(), _LEAST_STEP)
    corners = np.array(list(np.ndindex(2, 2, 2))) * voxels.shape
    ways = (np.arange(int(lengths(moved(affine, corners) - centre).max() / step)) + 0.5) * step
    to_index = np.linalg.inv(affine)
    start, slopes = moved(to_index, centre), rays @ to_index[:3, :3].T
    votes, marks = _votes(layers, skull), max(int(voxels.max()) + 1 - MARKED, 0)
    distances, marked = np.empty((layers, len(rays))), np.empty((marks, len(rays)))
    for part in chunks(len(rays), _SAMPLES // len(ways)):
        found = _sampled(voxels, start, slopes[part], ways)
        within: Mask = np.ones(found.shape, bool)
        for layer in reversed(range(layers)):
            tally = np.cumsum(votes[layer][found] * within, axis=1)
            ends = tally.argmax(axis=1) + 1
            distances[layer, part], within = step * ends, np.arange(len(ways)) < ends[:, None]
        for mark in range(marks):
            marked[mark, part] = step * (found == MARKED + mark).sum(axis=1)
    return Traces(distances, marked)


def _votes(layers: int, skull: int) -> np.ndarray:
    """Return for each face what each kind of voxel says: 1 for inside it, and -1 for outside."""
    kinds = np.arange(256)
    kinds[MARKED:] = skull
    votes = np.where(kinds <= np.arange(layers)[:, None], 1, -1).astype(np.float32)
    votes[:-1, [AIR, UNKNOWN]], votes[-1, UNKNOWN] = _TIE, 1
    return votes


def _sampled(voxels: np.ndarray, start: Array, slopes: Array, ways: Array) -> np.ndarray:
    flat, steps = np.zeros((len(slopes), len(ways)), np.int32), ways.astype(np.float32)
    for axis, size in enumerate(voxels.shape):
        place = np.outer(slopes[:, axis].astype(np.float32), steps) + np.float32(start[axis] + 0.5)
        flat = flat * size + np.clip(place, 0, size - 1).astype(np.int32)
    return voxels.ravel()[flat]
