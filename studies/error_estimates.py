"""How large are the MFS's errors, how well does it tell them, and what does a tolerance cost?

The truth is a far finer MFS; `studies.converged` holds that against the peers.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np

from mfs_eeg import MFS, Electrodes, Head, Surface, fit_cap, plot
from mfs_eeg.base.arrays import unit
from studies.common import Options, Row, Rows, parse_options, print_table, tolerant
from studies.heads import cortex, patient, problem

HEADS = ("wakeman_henson", "mne_sample", "mne_sample with CSF", "patient")
SETTINGS: tuple[Row, ...] = (
    {"accuracy": 0.5},
    {},
    {"accuracy": 2.0},
    {"tolerance": 0.01},
    {"tolerance": 0.003},
)
# Higher ratios are no worse, and the finest model has to fit into memory with four layers too.
TRUTH: Row = {"accuracy": 3.5, "ratio": 0.62, "eta": 1.3}


def block_errors(values: Any, truth: Any) -> Any:
    """Return each source's relative error, in the Frobenius norm of its block."""
    return np.linalg.norm(values - truth, axis=(0, 2)) / np.linalg.norm(truth, axis=(0, 2))


def under_surface(surface: Surface, count: int, depths: tuple[float, float], seed: int) -> Any:
    """Draw up to `count` points all around a surface, at depths that are even in their logarithm."""
    rng, rule = np.random.default_rng(seed), surface.quadrature(surface.radius / 40)
    feet = rng.choice(len(rule.points), count, p=rule.areas / rule.areas.sum())
    depth = np.exp(rng.uniform(np.log(depths[0]), np.log(depths[1]), count))
    points = rule.points[feet] - depth[:, None] * unit(rule.normals[feet])
    return points[surface.signed_distance(points) < -0.9 * depth]


def scores(true: Any, told: Any) -> Row:
    """Return how many errors are large, and the percentages told well and falsely blamed."""
    large, small = true > 0.02, true < 0.005
    within = np.abs(np.log(told[large] / true[large])) < np.log(3)
    return {
        "above_2%": int(large.sum()),
        "told_within_3": 100 * float(within.mean()) if large.any() else 100.0,
        "false_alarms": 100 * float((told[small] > 0.03).mean()) if small.any() else 0.0,
    }


def setting(name: str, shared: str, seed: int) -> tuple[Head, Electrodes, Any, Any]:
    """Return a head, its cap, and its sources with their directions: a cortex where there is one."""
    if name == "patient":
        head, pial = patient(shared)
        cap = fit_cap(Electrodes.on_sphere(64, 0.095, coverage=0.5), head)
        points = pial[::10]
        points = points[head.brain.signed_distance(points) < -0.001]
    else:
        case = problem(name.split()[0], shared, seed)
        head, cap = case.head.with_csf() if "CSF" in name else case.head, case.electrodes
        if name == "wakeman_henson":
            points, _, normals = cortex(shared)
            return head, cap, points, normals
        points = under_surface(head.brain, 5000, (0.001, 0.02), seed)
    return head, cap, points, unit(np.random.default_rng(seed).standard_normal(points.shape))


@tolerant
def errors_and_estimates(head: str, quick: bool, pictures: str, shared: str, seed: int) -> Rows:
    """Yield errors in percent for each setting."""
    shape, cap, sources, directions = setting(head, shared, seed)
    sources, directions = (values[:: 20 if quick else 1] for values in (sources, directions))
    points = np.vstack([sources, under_surface(shape.brain, 1000, (0.002, 0.002), seed)])
    own, at_2mm = slice(len(sources)), slice(len(sources), None)
    truth = MFS(shape, cap, **({} if quick else TRUTH)).leadfield(points)
    for options in SETTINGS[: 1 if quick else None]:
        start = time.perf_counter()
        model = MFS(shape, cap, **options)
        seconds, gain, told = (
            time.perf_counter() - start,
            model.leadfield(points),
            model.source_errors(points),
        )
        true = block_errors(gain, truth)
        along = block_errors(
            *((field[:, own] * directions).sum(axis=2)[..., None] for field in (gain, truth))
        )
        if not options:
            plot.source_errors(sources, told[own]).savefig(
                Path(pictures, f"errors_{head}.png"), dpi=110
            )
        yield {
            "setting": ", ".join(f"{name}={value}" for name, value in options.items()) or "default",
            "seconds": seconds,
            "centres": sum(map(len, model.centres)),
            "median": 100 * np.median(along),
            "99%": 100 * np.quantile(along, 0.99),
            "95%_at_2mm": 100 * np.quantile(true[at_2mm], 0.95),
            "told_at_2mm": 100 * np.quantile(told[at_2mm], 0.95),
            **scores(true, told),
        }


def rows_of(options: Options) -> list[Row]:
    """Run the cases, and return their rows without the arguments that all share."""
    heads = options.with_data(HEADS[: 1 if options.quick else None])
    common = {"quick": options.quick, "pictures": str(options.output), "shared": options.shared}
    cases = [{"head": head, **common} for head in heads[::-1]]
    rows = options.sweep("error_estimates", errors_and_estimates, cases) if cases else []
    return [{key: row[key] for key in row if key not in (*common, "seed")} for row in rows]


def main(options: Options) -> None:
    """Run the study."""
    if rows := rows_of(options):
        print_table(rows, *rows[0])


if __name__ == "__main__":
    main(parse_options())
