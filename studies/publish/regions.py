"""The tables about counts and regions on real heads."""

import numpy as np

from studies.allowances import learnt
from studies.common import column, groups
from studies.publish.cells import Results, Tables, table
from studies.regions import SETTINGS, summary

_NAMES = {
    "tissues": "Own head with folded tissues",
    "three layers": "Own head in three layers",
    "template": "Average head (template)",
    "two sources": "Two sources",
    "low sources": "Low temporal and basal sources",
}
_SCORES = {
    "Simulated sources": "{sources}",
    "Correct number of dipoles": "{count_right:.0f}%",
    "Region contains the source": "{covered:.0f}%",
    "Median position error": "{error_mm} mm",
    "95th percentile of the error": "{error_95_mm} mm",
    "Median longest semi-axis of the region": "{semi_axis_mm} mm",
}


def on_patient(results: Results) -> str:
    """Each setting, without the background's covariance and with it."""
    rows = (
        summary(results("regions", setting=setting, covariance=given))
        | {"name": _NAMES.get(setting, setting), "given": "Yes" if given else "No"}
        for setting in SETTINGS
        for given in (False, True)
    )
    columns = {"Model or setting": "{name}", "Noise covariance given": "{given}", **_SCORES}
    return table(
        rows,
        columns
        | {
            "Semi-axis / 95th percentile of the error": "{ratio:.2f}",
            "Fits without a flag": "{confident:.0f}%",
        },
    )


def median_nerve(results: Results) -> str:
    """The nested windows around each peak."""
    rows = []
    by_peak = groups(results("regions_median_nerve"), "peak_ms", "has_covariance")
    for (peak, given), some in sorted(by_peak.items()):
        medians = {
            key: np.median(column(some, key)) for key in (*"xyz", "semi_axis_mm", "explained")
        }
        counts = ", ".join(str(row["count"]) for row in some)
        rows.append(medians | {"peak": peak, "given": "Yes" if given else "No", "counts": counts})
    columns = {
        "Peak": "{peak:g} ms",
        "Noise taken from the baseline": "{given}",
        "Dipoles found in each window": "{counts}",
    }
    columns |= {
        "Median position in MNI space": "({x:.0f}, {y:.0f}, {z:.0f}) mm",
        "Longest semi-axis of the region": "{semi_axis_mm} mm",
    }
    return table(rows, columns | {"Variance explained": "{explained:.0f}%"})


def no_response(results: Results) -> str:
    """Maps of noise alone."""
    rows = results("regions_no_response")
    counts = [len(rows), np.count_nonzero(column(rows, "count")), column(rows, "confident").sum()]
    headings = "Maps of noise alone", "Fits that report a dipole", "Fits with a dipole and no flag"
    return table(
        [{}], {heading: str(count) for heading, count in zip(headings, counts, strict=True)}
    )


def allowances(results: Results) -> str:
    """What was learnt, beside the product's rounded constants."""
    columns = {
        "Cause": "{cause}",
        "Tangential, learnt": "{across:.1%}",
        "Radial, learnt": "{along:.1%}",
    }
    columns |= {"Tangential, in use": "{across_in_use:.1%}", "Radial, in use": "{along_in_use:.1%}"}
    return table(learnt(results("allowance_shifts")), columns)


TABLES: Tables = {
    "regions": on_patient,
    "weak_source": lambda results: table([summary(results("regions_weak_source"))], _SCORES),
    "median_nerve": median_nerve,
    "no_response": no_response,
    "allowances": allowances,
}
