"""Run every study."""

import time
from importlib import import_module

from studies.common import parse_options

STUDIES = (
    "eta_choice",
    "single_shell",
    "solver_errors",
    "error_estimates",
    "converged",
    "fem_convergence",
    "fontanel_effect",
    "hybrid",
    "anatomy",
    "qr_parameters",
    "localisation",
    "real_heads",
    "unknown_skull",
    "model_faults",
    "contacts",
    "other_channels",
)

if __name__ == "__main__":
    options = parse_options()
    for name in STUDIES:
        start = time.perf_counter()
        import_module(f"studies.{name}").main(options)
        print(
            f"{name}: {time.perf_counter() - start:.0f} s, results in {options.output}\n",
            flush=True,
        )
