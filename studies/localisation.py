"""How well are dipoles found, by either cortical map and with a wrong head? (Darbas et al., table 1.)

Data come from the series, or for the head with CSF and fontanel from a finer mesh than the one
that inverts them. Positions are fitted with the true count; `count_right` is a run without it.
"""

from typing import Any

import numpy as np

from fem_reference import FEM
from mfs_eeg import MFS, Dipoles, ForwardModel, SphereSeries, fs3d, localize
from studies.common import (
    Options,
    Row,
    Rows,
    column,
    grid,
    groups,
    panels,
    parse_options,
    print_table,
    relative_error,
    tolerant,
)
from studies.heads import CLOSE, DISTANT, darbas_cap, first_of, newborn, noisy
from studies.trials import cramer_rao, matched

NOISES = (0.0, 0.05, 0.2)
SOURCES = {
    "1 distant": first_of(DISTANT),
    "2 distant": DISTANT,
    "1 close": first_of(CLOSE),
    "2 close": CLOSE,
}
# For each head and count of electrodes, the paper's position errors at each noise, read as metres, in mm.
PAPER = {
    ("plain", 33): {"1 distant": (6.4, 6.8, 11.0)},
    ("plain", 61): {"1 distant": (2.6, 3.9, 5.7)},
    ("plain", 257): {
        "1 distant": (1.1, 2.3, 3.1),
        "2 distant": (1.3, 2.6, 7.3),
        "2 close": (2.7, 6.6, 10.1),
    },
    ("fontanel", 257): {"1 close": (3.2, 4.9, 6.8), "2 close": (4.0, 7.1, 12.2)},
    ("fontanel ignored", 257): {"2 close": (3.5, 7.6, 11.5)},
}


@tolerant
def draws_of(
    head: str, electrodes: int, solver: str, skull: float, accuracy: float, draws: int, seed: int
) -> Rows:
    """Yield one row for each source configuration, noise level and draw."""
    cap = darbas_cap(electrodes)
    true_head = newborn() if head == "plain" else newborn(fontanel=0.3, cutoff=0.010).with_csf()
    truth = (
        SphereSeries(true_head, cap)
        if head == "plain"
        else FEM(true_head, cap, accuracy=3 * accuracy)
    )
    assumed = (
        true_head
        if head == "fontanel"
        else newborn(skull)
        if head == "plain"
        else newborn(skull).with_csf()
    )
    model: ForwardModel = (FEM if solver == "QR" else MFS)(assumed, cap, accuracy=accuracy)
    cortex = model.cortical_map(np.zeros(electrodes))
    for sources, figures in PAPER[head, electrodes].items():
        dipoles, rng = SOURCES[sources], np.random.default_rng(seed)
        values, potential, derivative = _exact(truth, dipoles, cortex)
        bound = cramer_rao(model.leadfield, dipoles) * values.std()
        for noise, figure in zip(NOISES, figures, strict=True):
            for draw in range(draws if noise else 1):
                data = noisy(values, noise, rng)
                cauchy, free = model.cortical_map(data), localize(model, data)
                fit = (
                    free
                    if len(free.dipoles) == len(dipoles)
                    else localize(model, data, len(dipoles))
                )
                errors, order = matched(dipoles, fit.dipoles)
                yield {
                    "sources": sources,
                    "noise": noise,
                    "draw": draw,
                    "dirichlet_error": relative_error(cauchy.potential, potential),
                    "neumann_error": relative_error(cauchy.normal_derivative, derivative),
                    "fs3d_mm": matched(dipoles, fs3d(cauchy, len(dipoles), restart=False).dipoles)[
                        0
                    ].mean(),
                    "restarted_mm": matched(dipoles, fs3d(cauchy, len(dipoles)).dipoles)[0].mean(),
                    "from_fs3d": np.mean(np.equal(fit.origins, "fs3d")),
                    "tuned_mm": errors.mean(),
                    "squared_mm2": (errors**2).mean(),
                    "count_right": float(fit is free),
                    "covered": np.mean(
                        [
                            fit.ellipsoids[k].contains(p)
                            for k, p in zip(order, dipoles.positions, strict=True)
                        ]
                    ),
                    "bound_mm": 1e3 * noise * bound,
                    "paper_mm": figure,
                }


def _exact(truth: SphereSeries | FEM, dipoles: Dipoles, cortex: Any) -> tuple[Any, Any, Any]:
    """Return the potentials at the electrodes, and the Cauchy data."""
    if isinstance(truth, SphereSeries):
        return truth.potentials(dipoles), *truth.cauchy_data(dipoles, cortex.points)
    field, inside = truth.solve(dipoles), cortex.points - 1e-4 * cortex.normals
    potential = field.potential(cortex.points)
    derivative = -np.einsum("ni,ni->n", field.current(inside), cortex.normals) / cortex.conductivity
    return (
        field.potential(truth.electrodes.positions),
        potential - np.average(potential, weights=cortex.areas),
        derivative,
    )


def _cases(quick: bool) -> list[Row]:
    if quick:
        return grid(
            head=["plain"],
            electrodes=[33],
            solver=["QR", "MFS"],
            skull=[0.04],
            accuracy=[0.15],
            draws=[2],
        )
    cases = []
    for head, electrodes in reversed(PAPER):  # the slowest first
        same: Row = {"head": [head], "electrodes": [electrodes], "accuracy": [1.0]}
        cases += grid(**same, solver=["QR"], skull=[0.04], draws=[10])
        if head != "fontanel":  # which the MFS cannot model
            cases += grid(
                **same, solver=["MFS"], skull=[0.04], draws=[60 if head == "plain" else 10]
            )
    wrong = grid(head=["plain"], electrodes=[257], solver=["MFS"], skull=[0.02, 0.03, 0.05, 0.08])
    return cases + [case | {"accuracy": 1.0, "draws": 0} for case in wrong]


def main(options: Options) -> None:
    """Run the study."""
    rows = options.sweep("localisation", draws_of, _cases(options.quick))
    keys = ("head", "electrodes", "sources", "skull", "noise", "solver")
    measures = (
        "dirichlet_error",
        "neumann_error",
        "fs3d_mm",
        "restarted_mm",
        "from_fs3d",
        "tuned_mm",
        "bound_mm",
        "paper_mm",
        "count_right",
        "covered",
    )
    means = [
        dict(zip(keys, values, strict=True))
        | {key: column(some, key).mean() for key in measures}
        | {"rms_mm": np.sqrt(column(some, "squared_mm2").mean())}
        for values, some in groups(rows, *keys).items()
    ]
    print_table(means, *keys, *measures, "rms_mm")
    figure, axes = panels(1, len(NOISES))
    figure.set_figheight(5.5)
    for panel, (noise, some) in zip(
        axes[0],
        groups([row for row in means if row["skull"] == 0.04], "noise").items(),
        strict=True,
    ):
        names = [f"{row['sources']}, {row['head']}, {row['electrodes']}" for row in some]
        for solver, colour in (("QR", "C0"), ("MFS", "C1")):
            for key, marker, label in (("fs3d_mm", "x", "FS3D alone"), ("tuned_mm", "o", "tuned")):
                values = np.where(
                    column(some, "solver") == solver, np.maximum(column(some, key), 0.01), np.nan
                )
                panel.semilogx(values, names, marker, color=colour, label=f"{solver}, {label}")
        panel.semilogx(column(some, "paper_mm"), names, "ks", fillstyle="none", label="the paper")
        panel.semilogx(
            column(some, "bound_mm") if noise else np.full(len(some), np.nan),
            names,
            "k|",
            ms=14,
            label="Cramér-Rao bound (RMS)",
        )
        panel.set(xlabel="Mean error (mm; 0.01 at least)", title=f"{noise:.0%} noise")
        panel.label_outer()
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    options.save("localisation", figure)


if __name__ == "__main__":
    main(parse_options())
