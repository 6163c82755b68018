"""How does quasi-reversibility depend on delta and the relaxation? (Darbas et al., figures 6 to 9.)"""

import numpy as np

from fem_reference import FEM
from mfs_eeg import Electrodes, SphereSeries
from studies.common import (
    Options,
    Rows,
    column,
    grid,
    groups,
    panels,
    parse_options,
    print_table,
    relative_error,
)
from studies.heads import DISTANT, darbas_cap, first_of, newborn, noisy

NOISES = (0.0, 0.05, 0.2)


def mapping_errors(
    data: str, delta: float, relaxations: list[float], accuracy: float, draws: int, seed: int
) -> Rows:
    """Yield the mean errors on the cortex, from 257 electrodes or from the scalp's upper half."""
    head, cap, dipole = newborn(), darbas_cap(257), first_of(DISTANT)
    model = FEM(head, cap, accuracy=accuracy)
    patches = model.patch_mapping(delta=delta) if data == "electrodes" else None
    for relaxation in relaxations:
        if patches is None:
            region = model.region_mapping(
                lambda points: points[:, 2] > 0, delta=delta, relaxation=relaxation
            )
            cap = Electrodes(region.points)
        exact, rng = SphereSeries(head, cap), np.random.default_rng(seed)
        values = exact.potentials(dipole)
        for noise in NOISES:
            samples = [noisy(values, noise, rng) for _ in range(draws if noise else 1)]
            maps = [patches(s, relaxation=relaxation) if patches else region(s) for s in samples]
            potential, derivative = exact.cauchy_data(dipole, maps[0].points)
            yield {
                "relaxation": relaxation,
                "noise": noise,
                "dirichlet_error": np.mean([relative_error(m.potential, potential) for m in maps]),
                "neumann_error": np.mean(
                    [relative_error(m.normal_derivative, derivative) for m in maps]
                ),
            }


def main(options: Options) -> None:
    """Run the study."""
    steps, accuracy, draws = (2, 0.03, 2) if options.quick else (6, 0.25, 5)
    deltas, relaxations = np.geomspace(1e-6, 1e-3, min(steps, 4)), np.geomspace(1e-2, 1e3, steps)
    cases = grid(
        data=["upper half", "electrodes"],
        delta=deltas,
        relaxations=[relaxations],
        accuracy=[accuracy],
        draws=[draws],
    )
    rows, best = options.sweep("qr_parameters", mapping_errors, cases), []
    figure, axes = panels(2, 4)
    for (data, noise), some in groups(rows, "data", "noise").items():
        best.append(min(some, key=lambda row: row["dirichlet_error"] + row["neumann_error"]))
        for offset, key in enumerate(("dirichlet_error", "neumann_error") if noise else ()):
            panel = axes[int(data == "electrodes"), 2 * (NOISES.index(noise) - 1) + offset]
            for delta, line in groups(some, "delta").items():
                panel.loglog(
                    column(line, "relaxation"),
                    column(line, key),
                    "o-",
                    label=f"δ = {delta:.0e} (S/m)²",
                )
            name = key.replace("_", " ").capitalize()
            panel.set(
                xlabel="Relaxation (S m$^{-3/2}$)",
                ylabel=f"{name} (relative)",
                title=f"{data}, {noise:.0%} noise",
            )
    axes[0, 0].legend()
    options.save("qr_parameters", figure)
    print_table(best, "data", "noise", "delta", "relaxation", "dirichlet_error", "neumann_error")


if __name__ == "__main__":
    main(parse_options())
