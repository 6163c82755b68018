"""The tables about time and memory."""

from studies.publish.cells import Results, Tables, plain, table

_MEMORY = {"Peak memory": "{peak GB} GB"}
# What is timed, its table and row, and the key of its seconds.
_TIMES = (
    ("`import mfs_eeg`", "start", 0, "import s"),
    ("A first lead field, with compilation and no writable cache", "start", 0, "first run s"),
    ("The MFS's first cortical map, 257 electrodes", "inverse", 0, "first map s"),
    ("Quasi-reversibility's first map, 257 electrodes", "inverse", 1, "first map s"),
    ("Each further one", "inverse", 1, "next map s"),
    (
        "`localize` with the count not given, 257 electrodes, one dipole",
        "inverse",
        0,
        "one dipole s",
    ),
    ("The same with two", "inverse", 0, "two dipoles s"),
    ("`track` on 61 samples of real EEG", "track", 0, "track s"),
    ("`mne.fit_dipole` on the same samples and surfaces", "track", 0, "fit_dipole s"),
    ("The FEM's lead field of 64 electrodes", "fem", 0, "lead field s"),
    ("The same at `accuracy=2.5`", "fem", 1, "lead field s"),
)


def others(results: Results) -> str:
    """Single timings. The memory is that of the process, and so is shown once for each."""
    lines, shown = [], set()
    for words, name, index, key in _TIMES:
        row = results(f"speed_{name}")[index]
        memory = row.get("peak GB", "") if (name, index) not in shown and name != "track" else ""
        lines.append({"what": words, "seconds": row[key], "peak GB": memory})
        shown.add((name, index))
    return table(lines, {"": "{what}", "Time": "{seconds} s", **_MEMORY})


TABLES: Tables = {
    "memory": plain("speed_peers", {"Solver": "{solver}", **_MEMORY}),
    "growth": plain(
        "speed_growth",
        {
            "Electrodes": "{electrodes}",
            "Vertices a surface": "{vertices:,}",
            "Sources": "{sources:,}",
            "Checks": "{checks s} s",
            "Model": "{model s} s",
            "Lead field": "{sources s} s",
            **_MEMORY,
        },
    ),
    "hybrid_times": plain(
        "speed_hybrid",
        {
            "Head": "{head}",
            "Closed MFS": "{closed s} s",
            "Hybrid": "{hybrid s} s",
            "Ratio": "{ratio}",
            **_MEMORY,
        },
    ),
    "other_times": others,
    "skull_times": plain(
        "speed_skull",
        {
            "A model with its range, times as long": "{with vary, times that}",
            "A fit after that, times as long": "{uncertain fit, times that}",
            "A lead field at a new conductivity, times as fast": "{new lead field, times faster}",
        },
    ),
}
