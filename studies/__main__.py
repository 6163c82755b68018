"""Run every study, and keep how long each took."""

import time
from importlib import import_module

from mfs_eeg.io.text import write_table
from studies.common import parse_options

# Those that compare times come first, while the machine is still left alone.
STUDIES = (
    "benchmark",
    "solver_errors",
    "single_shell",
    "contacts",
    "other_channels",
    "anatomy",
    "hybrid",
    "error_estimates",
    "converged",
    "fsaverage_reference",
    "eta_choice",
    "fem_convergence",
    "fontanel_effect",
    "qr_parameters",
    "localisation",
    "real_heads",
    "unknown_skull",
    "model_faults",
    "manual",
)

if __name__ == "__main__":
    options, durations = parse_options(), []
    for name in STUDIES:
        start = time.perf_counter()
        import_module(f"studies.{name}").main(options)
        durations.append([name, time.perf_counter() - start])
        print(f"{name}: {durations[-1][1]:.0f} s, results in {options.output}\n", flush=True)
    write_table(options.output / "durations.csv", ["study", "seconds"], durations, overwrite=True)
