"""Does the FEM converge at the rate of the theory? (Azizollahi et al., figures 5.1, 5.3 and 5.4.)

As in the paper, RDM and MAG are taken over the whole scalp for a radial dipole on the z axis,
against the series or, with the fontanel, the finest mesh. The H1 error of a mesh is taken against
the next finer one: in a geometric family that has the rate of the true error.
"""

import numpy as np

from fem_reference import FEM
from mfs_eeg import Dipoles, Electrodes, SphereSeries, mag, rdm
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
    relative_error,
)
from studies.heads import ECCENTRICITIES, newborn

SOURCES = {
    "one source": Dipoles([[0, 0, 0.04]], [[0, 0, 1]]),
    "two sources": Dipoles([[0, 0, 0.01], [0, 0.01, 0]], [[0, 0, 1], [0, 1, 0]]),
}


def convergence(fontanel: bool, accuracies: list[float], samples: int, seed: int) -> Rows:
    """Yield the errors of each mesh of a family."""
    head, scalp = newborn(fontanel=0.3 if fontanel else None), Electrodes.on_sphere(4000, 0.060)
    radial = [Dipoles([0, 0, 0.05 * share], [0, 0, 1]) for share in ECCENTRICITIES]
    inside = np.random.default_rng(seed).uniform(-0.06, 0.06, (samples, 3))
    inside = inside[np.linalg.norm(inside, axis=1) < 0.0595]
    nodes, potentials, gradients = [], [], []
    for accuracy in accuracies:
        model = FEM(head, accuracy=accuracy)
        nodes.append(len(model.mesh.nodes))
        with poor_on_purpose():
            potentials.append([model.solve(dipole).potential(scalp.positions) for dipole in radial])
            gradients.append(
                {name: model.solve(some).regular_gradient(inside) for name, some in SOURCES.items()}
            )
    truths = (
        potentials[-1] if fontanel else [SphereSeries(head, scalp).potentials(d) for d in radial]
    )
    for k, count in enumerate(nodes[:-1]):
        for share, values, truth in zip(ECCENTRICITIES, potentials[k], truths, strict=True):
            errors = {
                "rdm_percent": 100 * rdm(values, truth),
                "mag_percent": 100 * mag(values, truth),
            }
            yield {"nodes": count, "sources": "radial", "eccentricity": share, **errors}
        for name in SOURCES:
            yield {
                "nodes": count,
                "sources": name,
                "h1_error": relative_error(gradients[k][name], gradients[k + 1][name]),
            }


def h1_rate(rows: list[Row]) -> float:
    """Return the power of the mesh's size with which these rows' errors fall."""
    return -3 * np.polyfit(np.log(column(rows, "nodes")), np.log(column(rows, "h1_error")), 1)[0]


def main(options: Options) -> None:
    """Run the study."""
    accuracies, samples = (
        ([0.03, 0.1, 0.33], 10_000) if options.quick else ([0.16, 0.4, 1.0, 2.5, 6.25], 200_000)
    )
    cases = grid(fontanel=[False, True], accuracies=[accuracies], samples=[samples])
    rows, summary = options.sweep("fem_convergence", convergence, cases), []
    figure, axes = panels(2, 3)
    for (fontanel, sources), some in groups(rows, "fontanel", "sources").items():
        line, title = (
            axes[int(fontanel)],
            "with the fontanel" if fontanel else "without the fontanel",
        )
        if sources == "radial":
            for count, mesh in groups(some, "nodes").items():
                worst = {key: column(mesh, key).max() for key in ("rdm_percent", "mag_percent")}
                summary.append({"fontanel": fontanel, "nodes": count, **worst})
                for panel, key in zip(line, worst, strict=False):
                    panel.semilogy(
                        column(mesh, "eccentricity"),
                        column(mesh, key),
                        "o-",
                        label=f"{count} nodes",
                    )
                    panel.set(xlabel="Eccentricity", ylabel=f"{key[:3].upper()} (%)", title=title)
        else:
            size = 60 * (4 * np.pi / 3 / column(some, "nodes")) ** (1 / 3)
            rate = h1_rate(some)
            summary.append({"fontanel": fontanel, "sources": sources, "h1_rate": rate})
            line[2].loglog(
                size, column(some, "h1_error"), "o-", label=f"{sources}, rate {rate:.2f}"
            )
            line[2].set(
                xlabel="Mean distance of nodes (mm)", ylabel="Relative H1 error", title=title
            )
    for panel in axes[:, ::2].flat:
        panel.legend()
    options.save("fem_convergence", figure)
    print_table(summary, "fontanel", "nodes", "rdm_percent", "mag_percent", "sources", "h1_rate")


if __name__ == "__main__":
    main(parse_options())
