"""EEG and MEG lead fields by the method of fundamental solutions, and dipole localisation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mfs_eeg.inverse.fs3d import fs3d as fs3d
    from mfs_eeg.io.coils import read_coils as read_coils
    from mfs_eeg.io.dipoles import write_dipoles as write_dipoles
    from mfs_eeg.io.electrodes import read_electrodes as read_electrodes
    from mfs_eeg.io.fsaverage import fsaverage as fsaverage
    from mfs_eeg.io.leadfields import LeadField as LeadField
    from mfs_eeg.io.leadfields import read_leadfield as read_leadfield
    from mfs_eeg.io.leadfields import write_leadfield as write_leadfield
    from mfs_eeg.io.vtk import write_vtk as write_vtk
    from mfs_eeg.localization import localize as localize
    from mfs_eeg.localization import track as track
    from mfs_eeg.localization import tune as tune
    from mfs_eeg.metrics import mag as mag
    from mfs_eeg.metrics import rdm as rdm
    from mfs_eeg.mfs.solver import MFS as MFS
    from mfs_eeg.mne_forward import make_forward as make_forward
    from mfs_eeg.model.cap_fit import fit_cap as fit_cap
    from mfs_eeg.model.cauchy import CauchyData as CauchyData
    from mfs_eeg.model.coils import Coils as Coils
    from mfs_eeg.model.conductivity import Fontanel as Fontanel
    from mfs_eeg.model.dipoles import Dipoles as Dipoles
    from mfs_eeg.model.electrodes import Electrodes as Electrodes
    from mfs_eeg.model.errors import AccuracyWarning as AccuracyWarning
    from mfs_eeg.model.errors import InputError as InputError
    from mfs_eeg.model.forward import ForwardModel as ForwardModel
    from mfs_eeg.model.head import Head as Head
    from mfs_eeg.model.sources import source_grid as source_grid
    from mfs_eeg.sphere.series import SphereSeries as SphereSeries
    from mfs_eeg.sweeps import sweep as sweep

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
    "LeadField": "io.leadfields",
    "MFS": "mfs.solver",
    "SphereSeries": "sphere.series",
    "fit_cap": "model.cap_fit",
    "fs3d": "inverse.fs3d",
    "fsaverage": "io.fsaverage",
    "localize": "localization",
    "mag": "metrics",
    "make_forward": "mne_forward",
    "rdm": "metrics",
    "read_coils": "io.coils",
    "read_electrodes": "io.electrodes",
    "read_leadfield": "io.leadfields",
    "source_grid": "model.sources",
    "sweep": "sweeps",
    "track": "localization",
    "tune": "localization",
    "write_dipoles": "io.dipoles",
    "write_leadfield": "io.leadfields",
    "write_vtk": "io.vtk",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mfs_eeg' has no attribute {name!r}")
    return getattr(import_module(f"mfs_eeg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
