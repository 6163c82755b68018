"""The tables about heads with tissues."""

from collections.abc import Callable, Mapping

from studies.publish.cells import Results, Tables, table

_ERRORS = {
    "Median error": "{error}%",
    "95th percentile of the error": "{error_95}%",
    "Median RDM": "{rdm}%",
}
_ESTIMATE = {"Estimated error / true error": "{estimated}"}


def _named(
    name: str, heading: str, rows: Mapping[str, str], columns: Mapping[str, str]
) -> Callable[[Results], str]:
    """Return what shows some rows of a study, each under the words that describe it."""

    def shown(results: Results) -> str:
        lines = [results.one(name, row=row) | {"words": words} for row, words in rows.items()]
        return table(lines, {heading: "{words}", **columns})

    return shown


def times(results: Results) -> str:
    """The hybrid beside MNE, and what a solved model then costs."""
    rows, usual = (
        results("speed_tissues"),
        results.one("speed_tissues", solver="Hybrid", electrodes=64),
    )
    of_mne = results.one("speed_tissues", solver="MNE")["seconds"]
    columns = {"Solver": "{solver}", "Electrodes": "{electrodes}", "Time": "{seconds} s"}
    columns |= {"Time / MNE's time for 64 electrodes": "{ratio}", "Peak memory": "{peak GB} GB"}
    return (
        f"{table([row | {'ratio': row['seconds'] / of_mne} for row in rows], columns)}\n\n"
        f"The model of 64 electrodes fills a file of {usual['file GB']:.2f} GB, which loads in "
        f"{usual['load s']:.1f} s. Preparing it for an\nuncertain skull takes {usual['skull s']:.0f} s more."
    )


TABLES: Tables = {
    "tissues_spheres": _named(
        "tissues_spheres",
        "Case",
        {
            "surfaces": "Tissues given as surfaces",
            "labels": "Tissues given as labels in 1 mm voxels",
            "spongy": "With 2 mm of spongy bone at 0.025 S/m",
            "thick spongy": "With 3 mm of spongy bone at 0.04 S/m",
            "radial": "White matter that conducts ten times better radially",
            "tangential": "White matter that conducts ten times better tangentially",
            "coils": "MEG, with the RDM of tangential dipoles",
            "contacts": "Contacts in the CSF and in white matter",
        },
        _ERRORS | _ESTIMATE,
    ),
    "tissues_folded": _named(
        "tissues_folded",
        "Head",
        {
            "patient": "Patient",
            "white surface": "Patient, with sources on the white surface",
            "colin": "Colin27",
            "smoothed": "Patient with a smoothed cortex, against the FEM",
        },
        _ERRORS
        | {
            "Sources with an error above 5%": "{large}%",
            "Of those, estimated within a factor of 3": "{within_3}%",
        }
        | _ESTIMATE,
    ),
    "tissues_choices": _named(
        "tissues_folded",
        "Simplification",
        {
            "three layers": "Three layers, without the tissues",
            "labels alone": "Tissues from `aparc+aseg`, without the white and pial surfaces",
            "other skull": "A doubled skull conductivity, solved on the coarse grid only",
        },
        {
            "Median RDM": "{rdm}%",
            "95th percentile of the RDM": "{rdm_95}%",
            "Median MAG": "{size}%",
        },
    ),
    "tissues_fits": _named(
        "tissues_folded",
        "Model used for the fit",
        {"fits with tissues": "With the tissues", "fits with layers": "With three layers"},
        {"Median position error": "{mm} mm", "95th percentile of the error": "{mm_95} mm"},
    ),
    "tissues_times": times,
}
