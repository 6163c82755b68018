"""EEG and MEG lead fields by the method of fundamental solutions, and dipole localisation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mfs_eeg.mfs.solver import MFS as MFS
    from mfs_eeg.model.cauchy import CauchyData as CauchyData
    from mfs_eeg.model.coils import Coils as Coils
    from mfs_eeg.model.conductivity import Fontanel as Fontanel
    from mfs_eeg.model.dipoles import Dipoles as Dipoles
    from mfs_eeg.model.electrodes import Electrodes as Electrodes
    from mfs_eeg.model.errors import AccuracyWarning as AccuracyWarning
    from mfs_eeg.model.errors import InputError as InputError
    from mfs_eeg.model.forward import ForwardModel as ForwardModel
    from mfs_eeg.model.head import Head as Head
    from mfs_eeg.sphere.series import SphereSeries as SphereSeries

__version__ = "0.1.0"

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "AccuracyWarning": "model.errors",
    "CauchyData": "model.cauchy",
    "Coils": "model.coils",
    "Dipoles": "model.dipoles",
    "Electrodes": "model.electrodes",
    "Fontanel": "model.conductivity",
    "ForwardModel": "model.forward",
    "Head": "model.head",
    "InputError": "model.errors",
    "MFS": "mfs.solver",
    "SphereSeries": "sphere.series",
    "fs3d": "inverse.fs3d",
    "localize": "localization",
    "mag": "metrics",
    "rdm": "metrics",
    "read_electrodes": "io.electrodes",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mfs_eeg' has no attribute {name!r}")
    return getattr(import_module(f"mfs_eeg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
