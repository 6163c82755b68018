"""The tables about time and memory."""

from studies.publish.cells import Results, Tables, plain, table

_MEMORY = {"Peak memory": "{peak GB} GB"}
# What is timed, its table and row, and the key of its seconds.
_TIMES = (
    ("`import mfs_eeg`", "start", 0, "import s"),
    ("The MFS's first cortical map, 257 electrodes", "inverse", 0, "first map s"),
    ("Quasi-reversibility's first map, 257 electrodes", "inverse", 1, "first map s"),
    ("Each further map by quasi-reversibility", "inverse", 1, "next map s"),
    (
        "`localize` counting and fitting one dipole, 257 electrodes",
        "inverse",
        0,
        "one dipole s",
    ),
    ("The same for two dipoles", "inverse", 0, "two dipoles s"),
    ("`localize_events` on 100 spikes at 64 electrodes, in CPU time", "events", 0, "CPU s"),
    ("The FEM's lead field of 64 electrodes", "fem", 0, "lead field s"),
    ("The same at `accuracy=2.5`", "fem", 1, "lead field s"),
)


def others(results: Results) -> str:
    """Single timings. The memory is that of the process, and so is shown once for each."""
    lines, shown = [], set()
    for words, name, index, key in _TIMES:
        row = results(f"speed_{name}")[index]
        memory = row.get("peak GB", "") if (name, index) not in shown else ""
        lines.append({"what": words, "seconds": row[key], "peak GB": memory})
        shown.add((name, index))
    return table(lines, {"What is timed": "{what}", "Time": "{seconds} s", **_MEMORY})


TABLES: Tables = {
    "waiting": plain(
        "speed_release",
        {
            "What is timed": "{case}",
            "Our time": "{seconds} s",
            "Compared with": "{other}",
            "Its time": "{their seconds} s",
            "Our speed-up": "{ratio}",
            "Speed-up that we aim for": "{aim}",
        },
    ),
    "saved_times": plain(
        "speed_saved",
        {
            "Solver": "`{solver}`",
            "Time to solve": "{seconds} s",
            "Size of the file": "{file MB} MB",
            "Time of `load_model`": "{load s} s",
        },
    ),
    "memory": plain("speed_peers", {"Solver": "{solver}", **_MEMORY}),
    "growth": plain(
        "speed_growth",
        {
            "Electrodes": "{electrodes}",
            "Vertices per surface": "{vertices:,}",
            "Sources": "{sources:,}",
            "Checking the surfaces": "{checks s} s",
            "Solving the model": "{model s} s",
            "Evaluating the lead field": "{sources s} s",
            **_MEMORY,
        },
    ),
    "hybrid_times": plain(
        "speed_hybrid",
        {
            "Head": "{head}",
            "Time of the MFS without fontanels": "{closed s} s",
            "Time of the hybrid": "{hybrid s} s",
            "Hybrid / MFS": "{ratio}",
            **_MEMORY,
        },
    ),
    "other_times": others,
    "skull_times": plain(
        "speed_skull",
        {
            "Time to prepare the model, relative to a plain one": "{with vary, times that}",
            "Time of a fit, relative to a plain one": "{uncertain fit, times that}",
            "Speed-up of a lead field at a new conductivity": "{new lead field, times faster}",
        },
    ),
}
