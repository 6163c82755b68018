"""How much do fontanels change EEG and MEG? (Azizollahi et al., figures 6.3 to 6.6.)"""

from typing import Any

import numpy as np

from fem_reference import FEM, MeshHead
from mfs_eeg import Coils, Dipoles, Electrodes, mag, plot, rdm, read_electrodes, source_grid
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
    tolerant,
)
from studies.heads import BONE, GAPS, SOFT, newborn, ucl_file, ucl_mesh

# The brain's top under the anterior fontanel. The real head's is read off its mesh.
TOPS = {"sphere": np.array([0.0, 0.0, 0.048]), "ucl_neonate": np.array([0.036, 0.053, 0.078])}
MAPS = {
    "5 mm, oblique": (5, (0, 1, 1)),
    "15 mm, oblique": (15, (0, 1, 1)),
    "15 mm, tangential": (15, (1, 1, 0)),
    "deep, oblique": (40, (0, 1, 1)),
}


def _model(head: str, skull: float, fontanel: float, fine: bool, shared: str) -> FEM:
    if head == "sphere":
        return FEM(
            newborn(skull, fontanel).with_csf(),
            Electrodes.on_sphere(33, 0.06, 0.6),
            accuracy=1.0 if fine else 0.1,
        )
    tissues = MeshHead(
        ucl_mesh(shared, fine), {SOFT: 0.33, BONE: skull, GAPS: fontanel}, {"fontanel": GAPS}
    )
    return FEM(tissues, read_electrodes(ucl_file(shared)))


def _dipole(head: str, model: FEM, depth_mm: float, moment: Any) -> Dipoles:
    inward = model.head.scalp.centre - TOPS[head]
    return Dipoles(
        TOPS[head] + 1e-3 * depth_mm * inward / np.linalg.norm(inward), 1e-8 * np.array(moment)
    )


def _scalp_points(model: FEM) -> Any:
    """Return evenly spread points, so that norms over them are norms over the scalp."""
    scalp = model.head.scalp
    return scalp.project(scalp.centre + Electrodes.on_sphere(3000, scalp.radius).positions)[0]


@tolerant
def against_closed(
    head: str, skull: float, fontanels: list[float], fine: bool, shared: str, seed: int
) -> Rows:
    """Yield the difference over the scalp that the fontanel makes, for a source 5 mm below it."""
    closed = _model(head, skull, skull, fine, shared)
    dipole, points = _dipole(head, closed, 5, (0, 0, 1)), _scalp_points(closed)
    truth = closed.solve(dipole).potential(points)
    for fontanel in fontanels:
        values = _model(head, skull, fontanel, fine, shared).solve(dipole).potential(points)
        yield {
            "fontanel": fontanel,
            "rdm_percent": 100 * rdm(values, truth),
            "mag_percent": 100 * mag(values, truth),
        }


@tolerant
def lead_fields(head: str, fine: bool, shared: str, seed: int) -> Rows:
    """Yield the difference between the open and the closed head's lead fields, for EEG and MEG."""
    models = [_model(head, 0.04, fontanel, fine, shared) for fontanel in (0.3, 0.04)]
    scalp = models[0].head.scalp
    points = source_grid(scalp, 0.008 if fine else 0.02, margin=0.25)
    points = points[
        np.linalg.norm(points - scalp.centre, axis=1) > 0.005
    ]  # the centre is silent too
    helmet = Electrodes.on_sphere(64 if fine else 8, 1.0, 0.5).positions
    coils = Coils.magnetometers(
        scalp.project(scalp.centre + 0.07 * helmet)[0] + 0.02 * helmet, helmet
    )
    for kind in ("EEG", "MEG"):
        gains = (
            m.leadfield(points) if kind == "EEG" else m.meg_leadfield(coils, points) for m in models
        )
        # A position's three directions count together, as a radial dipole alone is silent in MEG.
        fields = [gain.swapaxes(1, 2).reshape(-1, len(points)) for gain in gains]
        errors = {f.__name__: 100 * f(*fields, average_reference=False) for f in (rdm, mag)}
        yield {"kind": kind, "sources": len(points)} | {
            f"{name}_{key}_percent": statistic(values)
            for key, values in errors.items()
            for name, statistic in (("median", np.median), ("worst", np.max))
        }


def main(options: Options) -> None:
    """Run the study."""
    heads, fine = ["sphere", *options.with_data(["ucl_neonate"])], not options.quick
    shares = np.linspace(0.75, 1.25, 5 if fine else 2)
    setting: Row = {"fine": [fine], "shared": [options.shared]}
    cases = grid(head=heads, skull=0.04 * shares, fontanels=[0.3 * shares], **setting)
    rows = options.sweep("fontanel_effect", against_closed, cases)
    figure, axes = panels(len(heads), 2)
    for (head, some), line in zip(groups(rows, "head").items(), axes, strict=True):
        for panel, key in zip(line, ("rdm_percent", "mag_percent"), strict=True):
            values = column(some, key).reshape(len(shares), -1)
            panel.clabel(panel.contour(0.3 * shares, 0.04 * shares, values))
            panel.set(
                xlabel="Fontanel (S/m)",
                ylabel="Skull (S/m)",
                title=f"{head}: {key[:3].upper()} (%)",
            )
            print(f"{head}: {key} from {values.min():.1f} to {values.max():.1f}")
    options.save("fontanel_effect", figure)
    rows = options.sweep("fontanel_leadfields", lead_fields, grid(head=heads, **setting))
    print_table(
        rows, "head", "kind", "sources", *(key for key in rows[0] if key.endswith("percent"))
    )

    figure, axes = panels(len(heads), len(MAPS))
    for head, line in zip(heads, axes, strict=True):
        model = _model(head, 0.04, 0.3, fine, options.shared)
        points = _scalp_points(model)
        for panel, (title, (depth, moment)) in zip(line, MAPS.items(), strict=True):
            with poor_on_purpose():
                field = model.sensitivity_field(_dipole(head, model, depth, moment), "fontanel")
            plot.scalp_map(
                points, field.potential(points), label="Sensitivity", unit="V per S/m", axes=panel
            )
            panel.set_title(f"{head}: {title}")
    options.save("fontanel_sensitivity", figure)


if __name__ == "__main__":
    main(parse_options())
