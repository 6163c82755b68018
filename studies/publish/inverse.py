"""The tables about dipoles and conductivities."""

from collections.abc import Callable, Iterator

import numpy as np

from studies.common import Row, column, groups
from studies.other_channels import pairs_summed_up
from studies.publish.cells import Results, Tables, plain, table
from studies.trials import summary

_SCORES = {
    "Median position error": "{error_mm} mm",
    "Correct number of dipoles": "{count_right:.0f}%",
    "Ellipsoid contains the source": "{covered:.0f}%",
}
_MISLED = {
    "Region contains the source": "{in_region:.0f}%",
    "No flag, yet outside the region": "{confident_and_missed:.0f}%",
}


def summed_up(
    rows: list[Row], keys: tuple[str, ...], of: Callable[[list[Row]], Row] = summary
) -> Iterator[Row]:
    """Yield each group's keys, its medians, and what `of` makes of it."""
    for some in groups(rows, *keys).values():
        numbers = [key for key in some[0] if all(isinstance(row[key], float) for row in some)]
        medians = {key: float(np.median(column(some, key))) for key in numbers}
        yield medians | {key: some[0][key] for key in keys} | of(some)


def _with_known_skull(rows: list[Row]) -> list[Row]:
    """Fits with a fixed skull leave its cells empty."""
    return [{key: np.nan if value == "" else value for key, value in row.items()} for row in rows]


def wrong_belief(results: Results) -> str:
    """A fixed skull beside a fitted one."""
    rows = _with_known_skull(results("skull_wrong_belief"))
    lines = (
        row | {"fitted": "Yes" if row["uncertain"] else "No"}
        for row in summed_up(rows, ("head", "factor", "uncertain"))
    )
    columns = {
        "Head": "{head}",
        "Model's skull conductivity / true one": "{factor:g}",
        "Skull fitted": "{fitted}",
    }
    return table(lines, columns | _SCORES | _MISLED)


def coverage(results: Results) -> str:
    """Beliefs that are drawn from the prior."""
    rows = sorted(summed_up(results("skull_coverage"), ("noise", "level", "count")), key=_by_noise)
    columns = {"Noise": "{level:.0%} {noise}", "Dipoles": "{count}", **_SCORES}
    return table(
        rows,
        columns | {"95% interval contains the true conductivity": "{skull_covered:.0f}%"} | _MISLED,
    )


def _by_noise(row: Row) -> tuple[bool, bool, float]:
    return row["noise"] != "white", "taken" in row["noise"], row["level"]


def from_maps(results: Results) -> str:
    """One skull from many maps."""

    def spread(rows: list[Row]) -> Row:
        worst, share = column(rows, "error_percent").max(), column(rows, "covered").mean()
        return {"runs": len(rows), "worst": worst, "share": share}

    columns = {
        "Maps": "{maps}",
        "Runs": "{runs}",
        "Median error of the conductivity": "{error_percent}%",
    }
    columns |= {
        "Worst error of the conductivity": "{worst}%",
        "95% interval contains the true conductivity": "{share:.0%}",
    }
    return table(summed_up(results("skull_from_maps"), ("maps",), spread), columns)


def faults(results: Results) -> str:
    """What the error bars do not know of."""
    rows = [row for name in ("patches", "csf", "cap") for row in results(f"fault_{name}")]
    columns = {"What the model gets wrong": "{fault}", **_SCORES, **_MISLED}
    return table(
        summed_up(rows, ("fault",)),
        columns | {"Skull conductivity from ten maps / true one": "{pooled_ratio:.2f}"},
    )


def real_localisation(results: Results) -> str:
    """OpenMEEG's dipoles without noise."""

    def extremes(rows: list[Row]) -> Row:
        where = "Under" if rows[0]["under_cap"] else "Beyond"
        share = np.mean(column(rows, "count") == 1)
        return {"where": where, "share": share, "worst": column(rows, "tuned_mm").max()}

    columns = {
        "Head": "{head}",
        "Under or beyond the cap": "{where}",
        "Correct number of dipoles": "{share:.0%}",
    }
    columns |= {
        "Median error of FS3D alone": "{fs3d_mm} mm",
        "Median error of the final fit": "{tuned_mm} mm",
    }
    rows = summed_up(results("real_localisation"), ("head", "under_cap"), extremes)
    return table(
        sorted(rows, key=lambda r: (r["head"], not r["under_cap"])),
        columns | {"Worst error of the final fit": "{worst} mm"},
    )


def channel_pairs(results: Results) -> str:
    """Two dipoles in MEG and in contacts."""
    rows = [*summed_up(results("channel_pairs"), ("name",), pairs_summed_up)][::-1]
    columns = {"Sensors": "{name}", **_SCORES, "Median position error": "{median_mm} mm"}
    return table(rows, columns | {"RMS error / Cramér-Rao bound": "{over_bound:.2f}"})


def skull_with_meg(results: Results) -> str:
    """EEG alone beside EEG with MEG."""
    columns = {
        "Area of the source": "{area_cm2} cm²",
        "Channels": "{channels}",
        "Median error of the skull conductivity": "{skull_error}%",
        "95% interval reaches this factor either way": "{interval_factor:.2f}",
        "95% interval contains the true conductivity": "{skull_covered:.0f}%",
        "Median position error": "{error_mm} mm",
        "Ellipsoid contains the source": "{covered:.0f}%",
    }
    return table(summed_up(results("skull_with_meg"), ("area_cm2", "channels")), columns | _MISLED)


TABLES: Tables = {
    "wrong_belief": wrong_belief,
    "coverage": coverage,
    "from_maps": from_maps,
    "from_ica": plain(
        "skull_from_ica",
        {
            "ICA components": "{maps}",
            "Dipolar components used": "{used}",
            "Estimated skull conductivity": "{value} S/m",
            "Lower 95% limit": "{low} S/m",
            "Upper 95% limit": "{high} S/m",
        },
    ),
    "faults": faults,
    "real_localisation": real_localisation,
    "channel_pairs": channel_pairs,
    "skull_with_meg": skull_with_meg,
    "meg_beside_mne": plain(
        "meg_beside_mne",
        {
            "Condition": "{condition}",
            "Samples of which MNE's dipole explains over 30%": "{well_explained}",
            "Of those, ours within 3 mm of MNE's": "{within_3mm}",
            "Within 3 mm, or ours fits at least as well": "{or_better}",
            "Time of `track`": "{seconds} s",
            "Time of `mne.fit_dipole`": "{mne_seconds} s",
            "Time to prepare our model": "{preparing_seconds} s",
            "Time to prepare MNE's BEM": "{mne_bem_seconds} s",
        },
    ),
}
