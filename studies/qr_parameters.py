"""How does quasi-reversibility depend on delta and the relaxation? (Darbas et al., figures 6 to 9.)"""

import numpy as np
from matplotlib.figure import Figure

from fem_reference import FEM
from mfs_eeg import CauchyData, Dipoles, Electrodes, SphereSeries, fs3d
from mfs_eeg.base.arrays import lengths, unit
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
from studies.heads import DISTANT, darbas_cap, first_of, newborn, noisy

NOISES = (0.0, 0.05, 0.2)
FORMS: dict[str, Row] = {
    "ours": {},
    "no margin": {"margin": 0},
    "paper's": {"margin": 0, "insulated": False},
}
ECCENTRICITIES = (0.6, 0.77, 0.85, 0.9, 0.95)  # the papers' sources have 0.77 and 0.85


def cauchy_errors(maps: list[CauchyData], exact: SphereSeries, dipole: Dipoles) -> Row:
    """Return the mean relative L2 errors of some maps on the cortex."""
    weights = np.sqrt(maps[0].areas)
    potential, derivative = exact.cauchy_data(dipole, maps[0].points)
    potential = potential - np.average(potential, weights=maps[0].areas)
    errors = [
        [
            relative_error(weights * found.potential, weights * potential),
            relative_error(weights * found.normal_derivative, weights * derivative),
        ]
        for found in maps
    ]
    return dict(zip(("dirichlet_error", "neumann_error"), np.mean(errors, axis=0), strict=True))


def mapping_errors(
    data: str,
    form: str,
    delta: float,
    relaxations: list[float],
    accuracy: float,
    draws: int,
    seed: int,
) -> Rows:
    """Yield the mean errors on the cortex, from 257 electrodes or from the scalp's upper half."""
    head, cap, dipole = newborn(), darbas_cap(257), first_of(DISTANT)
    model, options = FEM(head, cap, accuracy=accuracy), {"delta": delta, **FORMS[form]}
    patches = model.patch_mapping(**options) if data == "electrodes" else None
    for relaxation in relaxations:
        if patches is None:
            region = model.region_mapping(lambda x: x[:, 2] > 0, relaxation=relaxation, **options)
            cap = Electrodes(region.points)
        exact, rng = SphereSeries(head, cap), np.random.default_rng(seed)
        values = exact.potentials(dipole)
        for noise in NOISES:
            samples = [noisy(values, noise, rng) for _ in range(draws if noise else 1)]
            maps = [patches(s, relaxation=relaxation) if patches else region(s) for s in samples]
            yield {"relaxation": relaxation, "noise": noise, **cauchy_errors(maps, exact, dipole)}


@tolerant
def by_depth(form: str, accuracy: float, seed: int) -> Rows:
    """Yield the errors for ever shallower sources, with no noise and the default parameters."""
    head, cap, usual = newborn(), darbas_cap(257), first_of(DISTANT)
    mapping = FEM(head, cap, accuracy=accuracy).patch_mapping(**FORMS[form])
    exact = SphereSeries(head, cap)
    for eccentricity in ECCENTRICITIES:
        dipole = Dipoles(eccentricity * head.brain.radius * unit(usual.positions), usual.moments)
        cauchy = mapping(exact.potentials(dipole))
        missed = lengths(fs3d(cauchy, 1).dipoles.positions - dipole.positions).min(initial=np.inf)
        yield {
            "eccentricity": eccentricity,
            **cauchy_errors([cauchy], exact, dipole),
            "fs3d_mm": 1e3 * missed,
        }


def best_of(rows: list[Row]) -> list[Row]:
    """Return the row of the best parameters, for each kind of data, form and noise."""
    return [
        min(some, key=lambda row: row["dirichlet_error"] + row["neumann_error"])
        for some in groups(rows, "data", "form", "noise").values()
    ]


def drawn(rows: list[Row]) -> Figure:
    """Draw the errors of the paper's form over its parameters."""
    figure, axes = panels(2, 4)
    for (data, noise), some in groups(
        [row for row in rows if row["noise"]], "data", "noise"
    ).items():
        for offset, key in enumerate(("dirichlet_error", "neumann_error")):
            panel = axes[int(data == "electrodes"), 2 * (NOISES.index(noise) - 1) + offset]
            for delta, line in groups(some, "delta").items():
                label = f"δ = {delta:.0e} (S/m)²"
                panel.loglog(column(line, "relaxation"), column(line, key), "o-", label=label)
            panel.set(
                xlabel="Relaxation (S m$^{-3/2}$)",
                ylabel=f"{key.replace('_', ' ').capitalize()} (relative)",
                title=f"{data}, {noise:.0%} noise",
            )
    axes[0, 0].legend()
    return figure


def main(options: Options) -> None:
    """Run the study."""
    steps, accuracy, draws = (2, 0.01, 2) if options.quick else (5, 1.0, 5)
    cases = grid(
        data=["upper half", "electrodes"],
        form=FORMS,
        delta=np.geomspace(1e-7, 1e-4, min(steps, 4)),
        relaxations=[np.geomspace(1e-1, 1e3, steps)],
        accuracy=[accuracy],
        draws=[draws],
    )
    rows = options.sweep("qr_parameters", mapping_errors, cases)
    options.save("qr_parameters", drawn(groups(rows, "form")["paper's"]))
    errors = "dirichlet_error", "neumann_error"
    print_table(best_of(rows), "data", "form", "noise", "delta", "relaxation", *errors)
    rows = options.sweep("qr_depths", by_depth, grid(form=FORMS, accuracy=[accuracy]))
    print_table(rows, "form", "eccentricity", *errors, "fs3d_mm")


if __name__ == "__main__":
    main(parse_options())
