"""What do the MFS and a BEM give for the same number of unknowns? (Ala et al., table 1.)

One shell of 0.2 S/m, ten dipoles 10 mm deep, and the potential at 250 of its vertices. The reference
is the FEM on a fine TetGen mesh of the very same triangles, so it favours neither side.
"""

import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from fem_reference import FEM
from mfs_eeg import MFS, Dipoles, Electrodes, Head
from mfs_eeg.toolkit import Collocation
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
from studies.peers import has_openmeeg, openmeeg_leadfield

DEFAULT_CENTRES = 800  # The MFS has so many on one shell, at accuracy 1.
RATIO = 0.8  # This is the paper's.
# In m. The paper does not give its own; this is a fifth of the shell's radius.
FIXED_OFFSET = 0.014
# The paper's setting has random points. These methods are repeated for several draws of them.
RANDOM = ("14 mm", "shortcut", "one spacing")


def setting(shared: str, seed: int) -> tuple[Head, Electrodes, list[Dipoles]]:
    """Return the shell, the points at which the potential is compared, and the dipoles."""
    head = Head.from_surfaces(Path(shared, "data", "fieldtrip", "standard_singleshell.mat"), [0.2])
    rng, vertices = np.random.default_rng(seed), head.scalp.nodes
    electrodes = Electrodes(rng.permutation(vertices)[:250])
    inward = vertices + rng.uniform(0.1, 0.2, (len(vertices), 1)) * (head.scalp.centre - vertices)
    points = inward[np.argsort(np.abs(head.scalp.distance(inward) - 0.010))[:10]]
    return head, electrodes, [*map(Dipoles, points, rng.standard_normal(points.shape))]


def reference_rows(accuracy: float, shared: str, seed: int) -> Rows:
    """Yield the FEM's potentials, a row for each electrode."""
    head, electrodes, sources = setting(shared, seed)
    reference = FEM(head, electrodes, mesher="tetgen", accuracy=accuracy)
    for volts in np.transpose(
        [reference.solve(one).potential(electrodes.positions) for one in sources]
    ):
        yield {f"dipole_{k}": value for k, value in enumerate(volts)}


def reference(options: Options) -> list[list[float]]:
    """Return the true (dipoles, electrodes) potentials. They are kept like any other case."""
    case = {"accuracy": 0.2 if options.quick else 8.0, "shared": options.shared}
    rows = options.sweep("single_shell_reference", reference_rows, [case])
    return [column(rows, key).tolist() for key in rows[0] if key.startswith("dipole_")]


def difference(potentials: Any, truth: Any) -> float:
    """Return the mean relative difference of (dipoles, electrodes) potentials, in the 2-norm."""
    return float(np.mean(np.std(np.subtract(potentials, truth), axis=1) / np.std(truth, axis=1)))


def table_rows(truth: Any, method: str, unknowns: int, draw: int, shared: str, seed: int) -> Rows:
    """Yield a method's difference from the reference, and its time."""
    head, electrodes, sources = setting(shared, seed)
    shell = [_resampled(head, unknowns)] if method == "BEM" else []
    positions, row = np.vstack([one.positions for one in sources]), {}
    start = time.perf_counter()
    with poor_on_purpose():
        if method in ("BEM", "our default"):
            gain = (
                openmeeg_leadfield(shell, [0.2], electrodes, positions)
                if method == "BEM"
                else MFS(head, electrodes, accuracy=unknowns / DEFAULT_CENTRES).leadfield(positions)
            )
            potentials = [gain[:, k] @ one.moments[0] for k, one in enumerate(sources)]
        else:
            sampling = "random" if method in RANDOM else "even"
            problem = Collocation(
                head, n_centres=unknowns, ratio=RATIO, eta=1.0, sampling=sampling, seed=draw
            )
            if method == "14 mm":
                problem = problem.with_offset(FIXED_OFFSET)
            elif method == "shortcut":
                problem = problem.optimised(sources, "loocv_paper")
            potentials = [problem.solve(one).potential(electrodes.positions) for one in sources]
            row = {"offset_mm": 1e3 * (problem.offset or 0.0)}
    seconds = time.perf_counter() - start
    yield row | {"relative_difference": difference(potentials, truth), "seconds": seconds}


def _resampled(head: Head, count: int) -> tuple[Any, Any]:
    vertices, faces = head.scalp.triangulation()
    mesh = pyvista.PolyData.from_regular_faces(np.array(vertices), np.array(faces))
    if count > mesh.n_points:
        mesh = mesh.subdivide(1, "linear")
    mesh = mesh.decimate(1 - count / mesh.n_points, volume_preservation=True)
    return np.array(mesh.points, float), np.array(mesh.regular_faces)


def means(rows: list[Row]) -> list[Row]:
    """Average over the draws, and keep their range."""
    result = []
    for (method, unknowns), some in groups(rows, "method", "unknowns").items():
        errors = column(some, "relative_difference")
        result.append(
            {"method": method, "unknowns": unknowns, "seconds": column(some, "seconds").mean()}
            | {"relative_difference": errors.mean(), "least": errors.min(), "most": errors.max()}
        )
    return result


def main(options: Options) -> None:
    """Run the study."""
    if not options.with_data(["single_shell"]):
        return
    sizes, draws = ([100, 200], 1) if options.quick else ([600, 993, 1643, 2719, 4500], 3)
    once = [
        "even points",
        "our default",
        *(["BEM"] if not options.quick and has_openmeeg() else []),
    ]
    same: Row = {"unknowns": sizes, "shared": [options.shared]}
    cases = grid(**same, method=RANDOM, draw=range(draws)) + grid(**same, method=once, draw=[0])
    rows = means(options.sweep("single_shell", partial(table_rows, reference(options)), cases))
    figure, ((panel,),) = panels(1, 1)
    for method, some in groups(rows, "method").items():
        label = f"random points, {method}" if method in RANDOM else method
        panel.loglog(sizes, column(some, "relative_difference"), "o-", label=label)
        panel.fill_between(sizes, column(some, "least"), column(some, "most"), alpha=0.2)
    panel.set(xlabel="Unknowns", ylabel="Relative difference")
    panel.set_xticks(sizes, map(str, sizes))
    panel.set_xticks([], minor=True)
    figure.set_size_inches(7, 3.8)
    figure.legend(loc="outside right center")
    options.save("single_shell", figure)
    print_table(rows, "method", "unknowns", "relative_difference", "seconds")


if __name__ == "__main__":
    main(parse_options())
