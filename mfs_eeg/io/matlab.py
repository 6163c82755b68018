"""MATLAB files."""

from pathlib import Path
from typing import Any

from mfs_eeg.base.errors import InputError


def read_matlab(path: Path) -> dict[str, Any]:
    """Return the variables of a .mat file, with structures as dicts."""
    from scipy.io import loadmat

    try:
        variables = loadmat(path, simplify_cells=True)
    except NotImplementedError as error:
        raise InputError(f"{path.name} is a MATLAB 7.3 file. Save it again with -v7.") from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}
