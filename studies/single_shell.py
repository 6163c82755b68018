"""What do the MFS variants and a BEM give for the same number of unknowns? (Ala et al., table 1.)

One shell of 0.2 S/m, dipoles 10 mm deep, and the potential at 250 of its vertices. The reference
is the FEM on a fine TetGen mesh of the very same triangles, so it favours neither side.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from fem_reference import FEM
from mfs_eeg import MFS, Dipoles, Electrodes, Head
from studies.common import (
    Options,
    Rows,
    column,
    groups,
    panels,
    parse_options,
    poor_on_purpose,
    print_table,
)
from studies.peers import has_openmeeg, openmeeg_leadfield

DEFAULT_CENTRES = 800  # of one shell, at accuracy 1
VARIANTS: dict[str, dict[str, Any]] = {
    "plain MFS": {"form": "plain", "ratio": 0.8, "eta": 1.0},
    "MFS with LOOCV": {"form": "plain", "ratio": 0.8, "eta": "loocv"},
    "our default": {},
}


def table_rows(
    methods: list[str], sizes: list[int], reference_accuracy: float, shared: str, seed: int
) -> Rows:
    """Yield each method's mean relative difference from the reference, and its time."""
    head = Head.from_surfaces(Path(shared, "data", "fieldtrip", "standard_singleshell.mat"), [0.2])
    rng, vertices = np.random.default_rng(seed), head.scalp.nodes
    electrodes = Electrodes(rng.permutation(vertices)[:250])
    inward = vertices + rng.uniform(0.1, 0.2, (len(vertices), 1)) * (head.scalp.centre - vertices)
    points = inward[np.argsort(np.abs(head.scalp.distance(inward) - 0.010))[:10]]
    moments = rng.standard_normal(points.shape)
    reference = FEM(head, electrodes, mesher="tetgen", accuracy=reference_accuracy)
    truth = np.transpose(
        [
            reference.solve(Dipoles(*one)).potential(electrodes.positions)
            for one in zip(points, moments, strict=True)
        ]
    )
    for method in methods:
        for size in sizes:
            shell = [_resampled(head, size)] if method == "BEM" else []
            start = time.perf_counter()
            if method == "BEM":
                gain = openmeeg_leadfield(shell, [0.2], electrodes, points)
            else:
                with poor_on_purpose():
                    model = MFS(
                        head, electrodes, accuracy=size / DEFAULT_CENTRES, **VARIANTS[method]
                    )
                    gain = model.leadfield(points)
            seconds = time.perf_counter() - start
            potentials = np.einsum("enk,nk->en", gain - gain.mean(axis=0), moments)
            error = np.mean(
                np.linalg.norm(potentials - truth, axis=0) / np.linalg.norm(truth, axis=0)
            )
            yield {
                "method": method,
                "unknowns": size,
                "relative_difference": error,
                "seconds": seconds,
            }


def _resampled(head: Head, count: int) -> tuple[Any, Any]:
    vertices, faces = head.scalp.triangulation()
    mesh = pyvista.PolyData.from_regular_faces(np.array(vertices), np.array(faces))
    if count > mesh.n_points:
        mesh = mesh.subdivide(1, "linear")
    mesh = mesh.decimate(1 - count / mesh.n_points, volume_preservation=True)
    return np.array(mesh.points, float), np.array(mesh.regular_faces)


def main(options: Options) -> None:
    """Run the study."""
    if not options.with_data(["single_shell"]):
        return
    sizes, accuracy = ([200, 600], 0.2) if options.quick else ([600, 993, 1643, 2719, 4500], 8.0)
    methods = [*VARIANTS, *(["BEM"] if not options.quick and has_openmeeg() else [])]
    case = {
        "methods": methods,
        "sizes": sizes,
        "reference_accuracy": accuracy,
        "shared": options.shared,
    }
    rows = options.sweep("single_shell", table_rows, [case], timed=True)
    figure, ((by_size, by_time),) = panels(1, 2)
    for method, some in groups(rows, "method").items():
        by_size.loglog(
            column(some, "unknowns"), column(some, "relative_difference"), "o-", label=method
        )
        by_time.loglog(column(some, "seconds"), column(some, "relative_difference"), "o-")
    by_size.set(xlabel="Unknowns", ylabel="Relative difference")
    by_time.set(xlabel="Time (s)", ylabel="Relative difference")
    by_size.set_xticks(sizes, map(str, sizes))
    by_size.set_xticks([], minor=True)
    by_size.legend()
    options.save("single_shell", figure)
    print_table(rows, "method", "unknowns", "relative_difference", "seconds")


if __name__ == "__main__":
    main(parse_options())
