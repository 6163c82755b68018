"""Our figures beside those that the papers print."""

import numpy as np

from studies.ala_offset import choices
from studies.common import Row, column, groups
from studies.eta_choice import CRITERIA
from studies.fem_convergence import h1_rate
from studies.fs3d_readings import summary
from studies.localisation import NOISES
from studies.publish.cells import Results, Tables, plain, table
from studies.qr_parameters import best_of
from studies.single_shell import means

# Ala et al., table 1: by the number of unknowns, the relative difference of each method.
_ALA = {
    600: (0.26, 0.18, 0.31),
    993: (0.15, 0.12, 0.17),
    1643: (0.063, 0.055, 0.091),
    2719: (0.068, 0.049, 0.065),
    4500: (0.066, 0.045, np.nan),
}
# Darbas et al.: by the data and the noise, the Dirichlet and the Neumann error.
_DARBAS = {
    ("upper half", 0.0): (0.041, 0.084),
    ("upper half", 0.05): (0.11, 0.22),
    ("upper half", 0.2): (0.14, 0.29),
    ("electrodes", 0.0): (0.125, 0.265),
    ("electrodes", 0.05): (0.217, 0.418),
    ("electrodes", 0.2): (0.298, 0.537),
}
# Their table 1: by the head, the electrodes and the sources, those two errors at each of `NOISES`.
_DARBAS_TABLE = {
    ("plain", 33, "1 distant"): ((0.387, 0.638), (0.428, 0.68), (0.578, 0.817)),
    ("plain", 61, "1 distant"): ((0.245, 0.487), (0.281, 0.512), (0.356, 0.59)),
    ("plain", 257, "1 distant"): ((0.125, 0.265), (0.217, 0.418), (0.298, 0.537)),
    ("plain", 257, "2 distant"): ((0.128, 0.246), (0.206, 0.356), (0.263, 0.439)),
    ("plain", 257, "2 close"): ((0.213, 0.382), (0.371, 0.606), (0.485, 0.734)),
    ("fontanel", 257, "1 close"): ((0.264, 0.878), (0.367, 0.938), (0.448, 0.965)),
    ("fontanel", 257, "2 close"): ((0.218, 0.796), (0.338, 0.916), (0.431, 0.968)),
    ("fontanel ignored", 257, "2 close"): ((0.31, 0.811), (0.327, 0.897), (0.403, 0.942)),
}
_DARBAS_HEADS = {
    "plain": "Three spheres",
    "fontanel": "Fontanel and CSF",
    "fontanel ignored": "Fontanel ignored",
}
_CASE = {
    "Head": "{words}",
    "Electrodes": "{electrodes}",
    "Sources": "{sources}",
    "Noise": "{noise:.0%}",
}
_CAUCHY = {"Dirichlet error": "{dirichlet_error:.3f}", "Neumann error": "{neumann_error:.3f}"}


def eta(results: Results) -> str:
    """Each criterion's error over the least."""
    lines = []
    for (head, ratio), some in groups(results("eta_choice"), "head", "ratio").items():
        errors = {row["choice"]: row["mean_rdm_percent"] for row in some}
        least = column(some, "mean_rdm_percent").min()
        lines.append({"head": head, "ratio": ratio} | {c: errors[c] / least for c in CRITERIA})
    return table(
        lines,
        {"Head": "{head}", "`ratio`": "{ratio:g}"} | {f"`{c}`": f"{{{c}:.2f}}" for c in CRITERIA},
    )


def ala_offset(results: Results) -> str:
    """Where each curve of Ala's figure 3 is least, and the error there."""
    names = {
        "error": "At the best offset",
        "loocv_paper": "At the choice of the paper's shortcut",
        "loocv": "At the choice of exact LOOCV",
        "gcv": "At the choice of GCV",
    }
    columns = {name: f"{{{key}_error}} at {{{key}_mm:g}} mm" for key, name in names.items()}
    return table(
        choices(results("ala_offset")), {"Centres per collocation point": "{ratio:g}"} | columns
    )


def _shell_lines(results: Results) -> list[Row]:
    rows, lines = results("single_shell"), []
    for size, some in groups(means(rows), "unknowns").items():
        line = {"unknowns": size, **dict(zip(("plain", "loocv", "bem"), _ALA[size], strict=True))}
        line |= {row["method"]: row["relative_difference"] for row in some}
        offsets = column(results("single_shell", method="shortcut", unknowns=size), "offset_mm")
        gains = {
            "gain": line["14 mm"] / line["shortcut"],
            "their_gain": line["plain"] / line["loocv"],
        }
        lines.append(line | gains | {"low": offsets.min(), "high": offsets.max()})
    return lines


def single_shell(results: Results) -> str:
    """Ala's table 1, in the paper's setting."""
    columns = {
        "Unknowns": "{unknowns:,}",
        "Fixed offset, ours (14 mm)": "{14 mm}",
        "Fixed offset, paper": "{plain}",
        "Shortcut, ours": "{shortcut}",
        "Shortcut, paper": "{loocv}",
        "Offsets that our shortcut chose": "{low} to {high} mm",
        "Gain, ours": "{gain:.2f}",
        "Gain, paper": "{their_gain:.2f}",
    }
    return table(_shell_lines(results), columns)


def single_shell_others(results: Results) -> str:
    """The other methods on that shell."""
    columns = {
        "Unknowns": "{unknowns:,}",
        "Random points, offset of one spacing": "{one spacing}",
        "Even points, offset of one spacing": "{even points}",
        "BEM, ours (OpenMEEG)": "{BEM}",
        "BEM, paper": "{bem}",
        "Our default `MFS`": "{our default}",
    }
    return table(_shell_lines(results), columns)


def fem(results: Results) -> str:
    """The worst errors of the two finest meshes, and the rates."""
    lines = []
    for fontanel in (False, True):
        rates = {
            key: h1_rate(
                results("fem_convergence", fontanel=fontanel, sources=f"{key} source{end}")
            )
            for key, end in (("one", ""), ("two", "s"))
        }
        meshes = groups(results("fem_convergence", fontanel=fontanel, sources="radial"), "nodes")
        for nodes, some in [*meshes.items()][-2:]:
            worst = {key: column(some, f"{key}_percent").max() for key in ("rdm", "mag")}
            lines.append({"fontanel": "Yes" if fontanel else "No", "nodes": nodes} | worst | rates)
    columns = {
        "Fontanel": "{fontanel}",
        "Nodes": "{nodes:,}",
        "Worst RDM": "{rdm}%",
        "Worst MAG": "{mag}%",
    }
    return table(
        lines,
        columns
        | {
            "Convergence rate in H1, one source": "{one:.2f}",
            "Convergence rate in H1, two sources": "{two:.2f}",
        },
    )


def fontanel(results: Results) -> str:
    """The range of the fontanel's effect."""
    lines = [
        {"head": head}
        | {
            f"{f.__name__}_{k}": f(column(some, f"{k}_percent"))
            for k in ("rdm", "mag")
            for f in (min, max)
        }
        for head, some in groups(results("fontanel_effect"), "head").items()
    ]
    paper: Row = {
        "head": "The paper's newborn",
        "min_rdm": 6,
        "max_rdm": 10,
        "min_mag": 8,
        "max_mag": 15,
    }
    columns = {"Head": "{head}", "Least RDM": "{min_rdm}%", "Largest RDM": "{max_rdm}%"}
    return table(
        [paper, *lines], columns | {"Least MAG": "{min_mag}%", "Largest MAG": "{max_mag}%"}
    )


def qr_forms(results: Results) -> str:
    """The best parameters of each form."""
    lines = []
    for (data, noise), some in groups(best_of(results("qr_parameters")), "data", "noise").items():
        printed = dict(zip(("dirichlet_error", "neumann_error"), _DARBAS[data, noise], strict=True))
        lines += [
            {"data": data, "noise": noise, "form": "printed in the paper", **printed},
            *some[::-1],
        ]
    columns = {"Data": "{data}", "Noise": "{noise:.0%}", "Form": "{form}", **_CAUCHY}
    return table(lines, columns | {"Best δ": "{delta:.0e}", "Best relaxation": "{relaxation:g}"})


def _means(results: Results, **wanted: object) -> list[Row]:
    keys, lines = ("head", "electrodes", "sources", "skull", "noise", "solver"), []
    for some in groups(results("localisation", **wanted), *keys).values():
        means = {
            k: column(some, k).mean() for k, value in some[0].items() if isinstance(value, float)
        }
        ratio = np.sqrt(means["squared_mm2"]) / means["bound_mm"] if means["bound_mm"] else np.nan
        lines.append(means | {key: some[0][key] for key in keys} | {"over_bound": ratio})
    return sorted(
        lines,
        key=lambda r: (r["head"] != "plain", r["head"], r["electrodes"], r["sources"], r["noise"]),
    )


def _by_solver(results: Results, *keys: str) -> list[Row]:
    """Return a line for each case of Darbas' table 1, with values such as "QR tuned_mm"."""
    cases = groups(_means(results, skull=0.04), "head", "electrodes", "sources", "noise")
    return [
        some[0]
        | {"words": _DARBAS_HEADS[some[0]["head"]]}
        | {f"{row['solver']} {key}": row[key] for row in some for key in keys}
        for some in cases.values()
    ]


def localisation(results: Results) -> str:
    """The position errors of Darbas' table 1."""
    columns = _CASE | {"Paper (mm)": "{paper_mm}"}
    for words, key in (("FS3D alone", "fs3d_mm"), ("final fit", "tuned_mm")):
        columns |= {f"{name}, {words} (mm)": f"{{{name} {key}:.2f}}" for name in ("QR", "MFS")}
    return table(_by_solver(results, "fs3d_mm", "tuned_mm"), columns)


def bounds(results: Results) -> str:
    """The MFS beside the Cramer-Rao bound."""
    rows = _means(results, head="plain", electrodes=257, solver="MFS", skull=0.04)
    columns = {
        "Sources": "{sources}",
        "Noise": "{noise:.0%}",
        "Cramér-Rao bound": "{bound_mm} mm",
        "RMS error / bound": "{over_bound:.2f}",
        "Correct number of dipoles": "{count_right:.0%}",
        "Ellipsoid contains the source": "{covered:.0%}",
        "Dipoles that FS3D alone started": "{from_fs3d:.0%}",
        "Error of FS3D with restarts, before the final fit": "{restarted_mm} mm",
    }
    return table((row for row in rows if row["noise"]), columns)


def cortical_maps(results: Results) -> str:
    """The Dirichlet and Neumann columns of Darbas' table 1."""
    lines = []
    for line in _by_solver(results, "dirichlet_error", "neumann_error"):
        printed = _DARBAS_TABLE[line["head"], line["electrodes"], line["sources"]]
        dirichlet, neumann = printed[NOISES.index(line["noise"])]
        lines.append(line | {"paper dirichlet_error": dirichlet, "paper neumann_error": neumann})
    errors = {
        f"{kind}, {who}": f"{{{who} {kind.lower()}_error:.3f}}"
        for kind in ("Dirichlet", "Neumann")
        for who in ("paper", "QR", "MFS")
    }
    return table(lines, _CASE | errors)


def fs3d_readings(results: Results) -> str:
    """FS3D on random sources, by each reading of the lines."""
    columns = {
        "Data": "{data}",
        "Sources": "{sources}",
        "Reading": "{reading}",
        "Median error": "{median_mm:.2f} mm",
        "Draws within 2 mm": "{found}",
        "Draws reported as `converged`": "{converged}",
        "Of those, off by more than 2 mm": "{converged_wrongly}",
        "Draws within the reported uncertainty": "{covered}",
    }
    return table(summary(results("fs3d_readings")), columns)


TABLES: Tables = {
    "eta": eta,
    "ala_offset": ala_offset,
    "single_shell": single_shell,
    "single_shell_others": single_shell_others,
    "centre_count": plain(
        "centre_count",
        {
            "Head": "{head}",
            "Requested error": "{wanted:g}",
            "Centres": "{centres:,}",
            "Reported as reached": "{reached}",
            "Estimated error": "{estimate}",
            "True error": "{error}",
            "True error / requested error": "{over_wanted:.2f}",
        },
    ),
    "fem": fem,
    "fontanel": fontanel,
    "fontanel_leadfields": plain(
        "fontanel_leadfields",
        {"Head": "{head}", "Sensors": "{kind}"}
        | {
            f"{statistic.capitalize()} {error.upper()}": f"{{{statistic}_{error}_percent}}%"
            for error in ("rdm", "mag")
            for statistic in ("median", "worst")
        },
    ),
    "qr_forms": qr_forms,
    "qr_depths": plain(
        "qr_depths",
        {
            "Form": "{form}",
            "Eccentricity": "{eccentricity:g}",
            **_CAUCHY,
            "Position error of FS3D alone": "{fs3d_mm} mm",
        },
    ),
    "localisation": localisation,
    "bounds": bounds,
    "fs3d_readings": fs3d_readings,
    "cortical_maps": cortical_maps,
}
