"""The solver that the flags choose."""

from argparse import Namespace
from functools import partial
from typing import Any

from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.cli.words import described, moved_by, number
from mfs_eeg.mfs.solver import MFS
from mfs_eeg.sensors.electrodes import Electrodes
from mfs_eeg.sphere.series import SphereSeries

_SOLVER_OPTIONS = {
    "mfs": {"accuracy", "tolerance", "eta", "ratio"},
    "fem": {"accuracy"},
    "series": set(),
}


def solver_of(arguments: Namespace) -> Any:
    """Return the chosen solver's class, with its options bound."""
    given = {name: getattr(arguments, name) for name in _SOLVER_OPTIONS["mfs"]}
    options = {name: value for name, value in given.items() if value is not None}
    foreign = set(options) - _SOLVER_OPTIONS[arguments.solver]
    if foreign:
        raise InputError(
            f"--solver {arguments.solver} has no {listed(sorted(foreign))}. Leave it out."
        )
    if "eta" in options and not options["eta"][:1].isalpha():
        options["eta"] = number(options["eta"], "--eta")
    options["max_distance"] = getattr(arguments, "max_distance", None)
    if arguments.solver == "fem":
        from fem_reference import FEM

        return partial(FEM, **options)
    return partial(MFS if arguments.solver == "mfs" else SphereSeries, **options)


def build_model(arguments: Namespace, head: Any, electrodes: Electrodes | None) -> Any:
    """Solve, and say how well."""
    model = solver_of(arguments)(head, electrodes)
    if electrodes is not None:
        print(moved_by(model.electrode_distances))
    print(described(model))
    return model
