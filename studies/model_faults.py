"""What breaks the error bars: patches of cortex, a CSF layer that the model lacks, a cap that is off.

The models start from the true skull. The data have 2% white noise, and come from the FEM for
patches and CSF, and from OpenMEEG for the cap.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from fem_reference import FEM
from mfs_eeg import MFS, Electrodes, fit_conductivity, localize
from mfs_eeg.base.arrays import lengths, unit
from studies.common import (
    Options,
    Row,
    Rows,
    column,
    grid,
    groups,
    parse_options,
    print_table,
    tolerant,
)
from studies.heads import REAL_HEADS, cortical_patches, noisy, problem
from studies.trials import PRIOR, draw, scored, summary

AREAS = (0, 1, 5, 15)  # cm^2; 0 is one vertex, and shows the solvers' own difference
OFF = 0.005  # m, RMS
NOISE, MAPS = 0.02, 10


def judged(model: MFS, maps: list[Any], places: list[Any], **errors: float) -> Rows:
    """Yield each map's scores, and the skull that it gives together with nine others."""
    skull = model.conductivity_of("skull")
    keywords: Row = {"uncertain": PRIOR, **errors}
    for start in range(0, len(maps), MAPS):
        some = maps[start : start + MAPS]
        common = fit_conductivity(model, np.transpose(some), **keywords).conductivities["skull"]
        for values, place in zip(some, places[start:], strict=False):
            (row,) = scored(localize(model, values, **keywords), place.reshape(1, 3), skull)
            yield row | {
                "pooled_ratio": common.value / skull,
                "pooled_covered": common.low <= skull <= common.high,
            }


@tolerant
def patches(trials: int, shared: str, seed: int) -> Rows:
    """Yield scores for evenly active patches, whose true place is their centroid."""
    case, rng = problem("wakeman_henson", shared, seed), np.random.default_rng(seed)
    of_area = cortical_patches(case, trials, shared, rng)
    truth, model = FEM(case.head, case.electrodes), MFS(case.head, case.electrodes)
    for area in AREAS:
        sources, places = map(list, zip(*of_area(area), strict=True))
        maps = [noisy(truth.potentials(dipoles), NOISE, rng) for dipoles in sources]
        for row in judged(model, maps, places):
            yield {"fault": f"patch of {area} cm²" if area else "none: one vertex", **row}


@tolerant
def lacking_csf(head: str, trials: int, shared: str, seed: int) -> Rows:
    """Yield scores for data from a head with 2 mm of CSF, of which the model knows nothing."""
    case, rng = problem(head, shared, seed), np.random.default_rng(seed)
    gain = FEM(case.head.with_csf(), case.electrodes).leadfield(
        case.dipoles.positions[case.depths >= 10]
    )
    truth = case.truth.copy()
    truth[:, case.depths >= 10] = np.einsum(
        "enk,nk->en", gain, case.dipoles.moments[case.depths >= 10]
    )
    drawn = [draw(replace(case, truth=truth), 1, NOISE, False, rng) for _ in range(trials)]
    model = MFS(case.head, case.electrodes)
    for row in judged(
        model, [trial.values for trial in drawn], [trial.positions for trial in drawn]
    ):
        yield {"fault": "2 mm of CSF", **row}


@tolerant
def cap_off(head: str, keyword: str, draws: int, shared: str, seed: int) -> Rows:
    """Yield scores for a model whose electrodes are off: each on its own, or the cap as a whole."""
    case, rng = problem(head, shared, seed), np.random.default_rng([seed, REAL_HEADS.index(head)])
    centre, sites = case.head.brain.centre, case.electrodes.positions
    for _ in range(draws):
        if keyword == "electrode_error":
            shifts = np.cross(rng.standard_normal(sites.shape), unit(sites - centre))
        else:
            turn = Rotation.from_rotvec(1e-3 * rng.standard_normal(3))
            shifts = turn.apply(sites - centre) - (sites - centre)
        shifts *= OFF / np.sqrt(np.mean(lengths(shifts) ** 2))
        model = MFS(case.head, Electrodes(sites + shifts))
        drawn = [draw(case, 1, NOISE, False, rng) for _ in range(MAPS)]
        maps, places = [trial.values for trial in drawn], [trial.positions for trial in drawn]
        what = "each electrode 5 mm off" if keyword == "electrode_error" else "the cap 5 mm off"
        for errors in ({}, {keyword: OFF}):
            for row in judged(model, maps, places, **errors):
                yield {"fault": what + f", with {keyword}" * bool(errors), **row}


def main(options: Options) -> None:
    """Run the study."""
    heads, shared = options.with_data(REAL_HEADS), [options.shared]
    if not heads:
        return
    keywords = ["electrode_error", "cap_error"]
    if options.quick:
        cases = grid(head=heads[:1], keyword=keywords[:1], draws=[1], shared=shared)
        rows = options.sweep("fault_cap", cap_off, cases)
    else:
        rows = [
            *options.sweep("fault_patches", patches, grid(trials=[40], shared=shared)),
            *options.sweep("fault_csf", lacking_csf, grid(head=heads, trials=[20], shared=shared)),
            *options.sweep(
                "fault_cap", cap_off, grid(head=heads, keyword=keywords, draws=[3], shared=shared)
            ),
        ]
    table = [
        {
            "fault": fault,
            **summary(some),
            "pooled_ratio": np.median(column(some, "pooled_ratio")),
            "pooled_covered": 100 * column(some, "pooled_covered").mean(),
        }
        for fault, some in groups(rows, "fault").items()
    ]
    print_table(table, *table[0])


if __name__ == "__main__":
    main(parse_options())
