"""How do the solvers compare, by depth and by time, and what does each addition to the MFS give?"""

import time

import numpy as np

from fem_reference import FEM
from mfs_eeg import MFS
from studies.common import (
    Options,
    Row,
    Rows,
    column,
    grid,
    groups,
    panels,
    parse_options,
    poor_on_purpose,
    print_table,
)
from studies.heads import REAL_HEADS, SPHERES, problem
from studies.peers import PEERS, has_openmeeg, meshes


def errors_by_depth(head: str, method: str, size: float, shared: str, seed: int) -> Rows:
    """`size` is our solvers' accuracy, or the level of a peer's spheres (3 is 642 vertices)."""
    case = problem(head, shared, seed)
    points, estimate, start = case.dipoles.positions, np.nan, time.perf_counter()
    with poor_on_purpose():
        if method in PEERS:
            surfaces = meshes(case.head, int(size) if head in SPHERES else None)
            gain = PEERS[method](surfaces, case.head.conductivities, case.electrodes, points)
        elif method == "FEM":
            gain = FEM(case.head, case.electrodes, accuracy=size).leadfield(points)
        else:
            model = MFS(case.head, case.electrodes, accuracy=size, form=method.split()[1])
            gain, estimate = model.leadfield(points), 100 * model.error_estimate.typical
    seconds, (rdm, mag) = time.perf_counter() - start, case.errors(gain)
    choices = {f"{depth:g}": case.depths == depth for depth in np.unique(case.depths)}
    for depth, chosen in (
        choices | {"all" if head in SPHERES else "5+": case.depths >= (head not in SPHERES) * 5}
    ).items():
        yield {
            "depth_mm": depth,
            "median_rdm_percent": np.median(rdm[chosen]),
            "p95_rdm_percent": np.percentile(rdm[chosen], 95),
            "worst_rdm_percent": rdm[chosen].max(),
            "median_mag_percent": np.median(mag[chosen]),
            "worst_mag_percent": mag[chosen].max(),
            "estimate_percent": estimate,
            "seconds": seconds,
        }


def _cases(options: Options) -> list[Row]:
    forms = ["MFS plain", "MFS reciprocal", "MFS private", "MFS full"]
    if options.quick:
        ours = grid(head=["newborn"], method=[*forms, "FEM"], size=[0.1])
        return ours + grid(head=["newborn"], method=["MNE"], size=[2])
    heads = [*SPHERES, *options.with_data(REAL_HEADS)]
    cases = grid(head=heads, method=forms, size=[1.0])
    cases += grid(head=heads, method=["MFS full"], size=[0.25, 0.5, 2.0]) + grid(
        head=heads, method=["FEM"], size=[0.2, 1.0]
    )
    cases += grid(head=["newborn"], method=["MNE", *["OpenMEEG"] * has_openmeeg()], size=[2, 3])
    return cases + grid(head=["newborn", *heads[len(SPHERES) :]], method=["MNE"], size=[4])


def main(options: Options) -> None:
    """Run the study."""
    cases = [case | {"shared": options.shared} for case in _cases(options)]
    rows = options.sweep("solver_errors", errors_by_depth, cases, timed=True)
    overall = [row for row in rows if row["depth_mm"] in ("all", "5+")]
    by_head, methods = groups(rows, "head"), list(groups(rows, "method"))
    figure, axes = panels(2, len(by_head))
    for (head, some), (by_depth, by_time) in zip(by_head.items(), axes.T, strict=True):
        for method, runs in groups(some, "method").items():
            style = {"marker": "o", "color": f"C{methods.index(method)}"}
            usual = max(size for size in column(runs, "size") if method in PEERS or size <= 1)
            line = [row for row in runs if row["size"] == usual and row not in overall]
            depths = column(line, "depth_mm").astype(float)
            by_depth.loglog(depths, column(line, "median_rdm_percent"), label=method, **style)
            line = sorted((row for row in runs if row in overall), key=lambda row: row["size"])
            by_time.loglog(column(line, "seconds"), column(line, "median_rdm_percent"), **style)
        by_depth.set_xticks(depths, [f"{depth:.2g}" for depth in depths])
        by_depth.set_xticks([], minor=True)
        if head in SPHERES:
            top, radius = by_depth.secondary_xaxis("top"), 1e3 * SPHERES[head][0][0]
            top.set_xticks(depths, [f"{1 - depth / radius:.2f}" for depth in depths])
            top.set_xticks([], minor=True)
        title = f"{head}, eccentricity" if head in SPHERES else f"{head}, against OpenMEEG"
        by_depth.set(xlabel="Depth (mm)", ylabel="Median RDM (%)", title=title)
        by_time.set(xlabel="Time from surfaces to lead field (s)", ylabel="Median RDM (%)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=min(7, 2 * len(by_head)),
    )
    options.save("solver_errors", figure)
    print_table(
        overall,
        "head",
        "method",
        "size",
        *(key for key in rows[0] if key.endswith("percent")),
        "seconds",
    )


if __name__ == "__main__":
    main(parse_options())
