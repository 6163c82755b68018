"""What do voxels, and the repair of crossing surfaces, do to a lead field?"""

import time
import warnings

import numpy as np
from scipy.spatial.transform import Rotation

from mfs_eeg import MFS, Head
from mfs_eeg.base.arrays import lengths
from mfs_eeg.geometry.subdivision import spiral
from studies.common import Options, Rows, grid, parse_options, print_table, tolerant
from studies.error_estimates import block_errors
from studies.heads import REAL_HEADS, problem, pushed_through, voxelised

LABELS = {"brain": 3, "skull": 2, "scalp": 1}
FAR = 0.05  # m from a repair


@tolerant
def from_voxels(head: str, voxel_mm: float, oblique: bool, shared: str, seed: int) -> Rows:
    """Yield the RDM and MAG in percent from OpenMEEG on the original surfaces."""
    case = problem(head, shared, seed)
    turn = Rotation.random(rng=seed).as_matrix() if oblique else None
    labels, affine = voxelised(case.head, 1e-3 * voxel_mm, turn)
    volume = np.pad(labels, [(0, max(256 - size, 0)) for size in labels.shape])
    start = time.perf_counter()
    traced = Head.from_segmentation(volume, LABELS, case.head.conductivities, affine=affine)
    seconds = time.perf_counter() - start
    rdm, mag = case.errors(MFS(traced, case.electrodes).leadfield(case.dipoles.positions))
    yield {
        "seconds": seconds,
        "median_rdm": np.median(rdm),
        "worst_rdm": rdm.max(),
        "median_mag": np.median(mag),
    }


@tolerant
def repaired(head: str, width_mm: float, spots: int, shared: str, seed: int) -> Rows:
    """Yield the errors in percent of far sources, over bulges at several spots."""
    case, errors = problem(head, shared, seed), []
    points = case.dipoles.positions
    intact = MFS(case.head, case.electrodes).leadfield(points)
    for direction in spiral(spots, 0.5):
        surfaces, place = pushed_through(case.head, direction, 1e-3 * width_mm)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            mended = Head.from_surfaces(surfaces, case.head.conductivities, repair=True)
        far = lengths(points - place) > FAR
        gain = MFS(mended, case.electrodes).leadfield(points[far])
        errors += list(100 * block_errors(gain, intact[:, far]))
    yield {
        "median": np.median(errors),
        "within_1%": 100 * np.mean(np.less(errors, 1)),
        "worst": max(errors),
    }


def main(options: Options) -> None:
    """Run the study."""
    few = slice(1 if options.quick else None)
    heads, shared = options.with_data(REAL_HEADS[few]), [options.shared]
    if not heads:
        return
    cases = grid(
        head=heads, voxel_mm=[2.0, 1.5, 1.0][few], oblique=[False, True][few], shared=shared
    )
    rows = options.sweep("from_voxels", from_voxels, cases, timed=True)
    print_table(
        rows, "head", "voxel_mm", "oblique", "seconds", "median_rdm", "worst_rdm", "median_mag"
    )
    cases = grid(
        head=heads, width_mm=[6, 10, 15][few], spots=[1 if options.quick else 6], shared=shared
    )
    rows = options.sweep("repairs", repaired, cases)
    print_table(rows, "head", "width_mm", "median", "within_1%", "worst")


if __name__ == "__main__":
    main(parse_options())
