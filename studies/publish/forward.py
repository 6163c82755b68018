"""The tables about lead fields."""

from collections.abc import Collection
from functools import partial

from studies.common import Row, groups
from studies.heads import REAL_HEADS
from studies.publish.cells import HEADS, Results, Tables, cell, plain, table

_NAMES = {"MFS full": "MFS"}
_RDM = {"Median RDM": "{median_rdm_percent}%", "Worst RDM": "{worst_rdm_percent}%"}


def _solvers(results: Results, **wanted: object) -> list[Row]:
    rows = results("solver_errors", **({"size": 1} | wanted))
    rows = [row for row in rows if row["method"] in ("MFS full", "FEM", "MNE", "OpenMEEG")]
    return [row | {"method": _NAMES.get(row["method"], row["method"])} for row in rows]


def headlines(results: Results) -> str:
    """The README's comparison."""

    def line(words: str, pattern: str, **wanted: object) -> Row:
        return {"case": words} | {
            r["method"]: cell(pattern, r) for r in _solvers(results, **wanted)
        }

    median, worst = "{median_rdm_percent}%", "{worst_rdm_percent}%"
    polyhedra: Row = {"head": "newborn", "level": 4, "depth_mm": "all"}
    lines = [
        line(
            "Three triangulated spheres, against the exact solution: median error",
            median,
            **polyhedra,
        ),
        line(
            "The same spheres: worst error, with sources as near as 1 mm to the skull",
            worst,
            **polyhedra,
        ),
        line(
            "Perfect spheres, which the other two cannot take: worst error",
            worst,
            **polyhedra | {"level": 0},
        ),
        line(
            "An adult head, against OpenMEEG: median error, sources 5 mm and more under the skull",
            median,
            head="mne_sample",
            depth_mm="5+",
        ),
        line(
            "The same head: median error, sources 2 mm under the skull",
            median,
            head="mne_sample",
            depth_mm=2,
        ),
        line(
            "Time from that head's surfaces to its lead field",
            "{seconds} s",
            head="mne_sample",
            depth_mm=2,
        ),
    ]
    return table(
        lines, {"Test": "{case}", "mfs-eeg": "{MFS}", "MNE": "{MNE}", "OpenMEEG": "{OpenMEEG}"}
    )


def spheres(results: Results) -> str:
    """Each solver on each form of the spheres."""
    rows = sorted(
        _solvers(results, depth_mm="all"), key=lambda r: (r["head"] != "newborn", r["level"])
    )
    shapes = {0: "Perfect spheres", 3: "642 vertices", 4: "2,562 vertices"}
    columns = {"Head": "{head}", "Surfaces given as": "{shape}", "Solver": "{method}", **_RDM}
    return table(
        (row | {"shape": shapes[row["level"]]} for row in rows),
        columns | {"Worst MAG": "{worst_mag_percent}%", "Time": "{seconds} s"},
    )


def real_heads(results: Results) -> str:
    """Each solver against OpenMEEG."""
    rows = [
        deep | {"at_2mm": shallow["median_rdm_percent"]}
        for head in REAL_HEADS
        for deep, shallow in zip(
            *(_solvers(results, head=head, depth_mm=depth) for depth in ("5+", 2)), strict=True
        )
    ]
    columns = {
        "Head": "{head}",
        "Solver": "{method}",
        **_RDM,
        "Median MAG": "{median_mag_percent}%",
    }
    return table(
        rows, columns | {"Median RDM of dipoles 2 mm deep": "{at_2mm}%", "Time": "{seconds} s"}
    )


def settings(results: Results) -> str:
    """The MFS's accuracies and forms."""
    rows = [r for r in results("solver_errors", level=0) if r["depth_mm"] in ("all", "5+")]
    lines = []
    for (method, size), some in sorted(groups(rows, "method", "size").items()):
        if method.startswith("MFS"):
            form = method.split()[1]
            name = f"`accuracy={size:g}`" if form == "full" else f'`form="{form}"`'
            lines.append({"name": name} | {row["head"]: row["median_rdm_percent"] for row in some})
    return table(
        lines, {"Setting": "{name}"} | {HEADS[h]: f"{{{h}}}%" for h in ("newborn", *REAL_HEADS)}
    )


def estimates(results: Results, only: Collection[str] = ()) -> str:
    """True errors beside their estimates, for all settings or `only` some."""
    rows = []
    for some in reversed(groups(results("error_estimates"), "head").values()):
        usual = next(row["seconds"] for row in some if row["setting"] == "default")
        rows += [
            row
            | {
                "time": row["seconds"] / usual,
                "told": row["told_within_3"] if row["above_2%"] else "",
            }
            for row in some
            if not only or row["setting"] in only
        ]
    columns = {
        "Head": "{head}",
        "Setting": "`{setting}`",
        "Time relative to the default": "{time}",
        "Median error": "{median}%",
        "99th percentile of the error": "{99%}%",
        "95th percentile at 2 mm depth, true": "{95%_at_2mm}%",
        "The same, estimated": "{told_at_2mm}%",
        "Sources with an error above 2%": "{above_2%:,}",
        "Of those, estimated within a factor of 3": "{told:.0f}%",
        "False alarms": "{false_alarms}%",
    }
    return table(rows, columns)


def converged(results: Results) -> str:
    """The peers on ever smaller facets."""
    rows = [r | {"kind": k.upper()} for k in ("eeg", "meg") for r in results(f"converged_{k}")]
    depths = {f"Median RDM at {depth} mm depth": f"{{rdm_{depth}mm}}%" for depth in (2, 5, 10)}
    return table(rows, {"Sensors": "{kind}", "Solver": "{solver}", **depths})


_RDMS = {"Median RDM": "{median_rdm}%", "Worst RDM": "{worst_rdm}%"}
_WITH_MAG = _RDMS | {"Worst MAG": "{worst_mag}%"}


def point_clouds(results: Results) -> str:
    """The errors of heads that are given as bare points."""
    rows = [
        row | {"cloud": f"{row['points']:,} random" if row["points"] else "The vertices"}
        for row in results("point_clouds")
    ]
    columns = {
        "Head": "{head}",
        "Points per surface": "{cloud}",
        "Noise of the points": "{noise_mm:g} mm",
        "RMS error of the surfaces": "{surface_error_mm:.2f} mm",
        "Median RDM": "{median_rdm}%",
        "Median error": "{median_error}%",
        "Estimated error / true error": "{estimate_over_error}",
        "Errors estimated within a factor of 3": "{within_3_times:.0f}%",
    }
    return table(rows, columns)


TABLES: Tables = {
    "point_clouds": point_clouds,
    "headlines": headlines,
    "spheres": spheres,
    "real_heads": real_heads,
    "settings": settings,
    "estimates": partial(estimates, only=("default", "tolerance=0.01")),
    "all_estimates": estimates,
    "converged": converged,
    "fsaverage": plain(
        "fsaverage", {"Solver": "{solver}", "Depth of the dipoles": "{depth_mm} mm", **_WITH_MAG}
    ),
    "real_meg": plain(
        "real_meg",
        {
            "Head": "{head}",
            "Layers": "{layers}",
            "Depth of the dipoles": "{depth_mm} mm",
            "Median RDM": "{median_rdm_percent}%",
            "95th percentile of the RDM": "{p95_rdm_percent}%",
        },
    ),
    "hybrid": plain(
        "hybrid",
        {
            "Head": "{head}",
            "Solver": "{solver}",
            "Median error under the fontanel": "{median_under}%",
            "Worst error under the fontanel": "{worst_under}%",
            "Median error of all sources": "{median}%",
            "Sources with an error under 1%": "{within_1%:.1f}%",
            "Worst error of all sources": "{worst}%",
            "Errors estimated within a factor of 3": "{told_within_3x:.0f}%",
            "Worst position error of a fit": "{worst_mm} mm",
        },
    ),
    "from_voxels": plain(
        "from_voxels",
        {"Head": "{head}", "Voxel size": "{voxel_mm:g} mm", **_RDMS, "Time": "{seconds} s"},
        oblique=False,
    ),
    "repairs": plain(
        "repairs",
        {
            "Head": "{head}",
            "Width of the bulge": "{width_mm} mm",
            "Median error": "{median}%",
            "Sources with an error under 1%": "{within_1%:.0f}%",
            "Worst error": "{worst}%",
        },
    ),
    "contacts_spheres": plain(
        "contacts_spheres",
        {
            "Head": "{head}",
            "Solver": "{solver}",
            "Depth of the contacts": "{depth_mm:g} mm",
            **_WITH_MAG,
        },
    ),
    "contacts_openmeeg": plain("contacts_openmeeg", {"Contacts": "{contacts}", **_WITH_MAG}),
    "contacts_patient": plain(
        "contacts_patient",
        {
            "Time": "{seconds} s",
            "Time relative to an EEG model": "{times_eeg}",
            "Median error": "{median}%",
            "99th percentile of the error": "{99%}%",
            "Estimated error / true error": "{told_over_true}",
        },
    ),
}
