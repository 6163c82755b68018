# The one list of exported names: type checkers read it, and so does the package itself.
from .base.errors import AccuracyWarning as AccuracyWarning
from .base.errors import InputError as InputError
from .forward.cauchy import CauchyData as CauchyData
from .forward.protocol import ForwardModel as ForwardModel
from .geometry.surface import Surface as Surface
from .head.conductivity import Fontanel as Fontanel
from .head.dipoles import Dipoles as Dipoles
from .head.head import Head as Head
from .head.sources import source_grid as source_grid
from .inverse.fitting.ellipsoid import Ellipsoid as Ellipsoid
from .inverse.fitting.fit import Fit as Fit
from .inverse.fs3d.search import FS3DResult as FS3DResult
from .inverse.fs3d.search import fs3d as fs3d
from .io.coils import read_coils as read_coils
from .io.electrodes.reader import read_electrodes as read_electrodes
from .io.fsaverage import fsaverage as fsaverage
from .io.results.dipoles import write_dipoles as write_dipoles
from .io.results.leadfields import LeadField as LeadField
from .io.results.leadfields import read_leadfield as read_leadfield
from .io.results.leadfields import write_leadfield as write_leadfield
from .io.results.vtk import write_vtk as write_vtk
from .localization import localize as localize
from .localization import track as track
from .localization import tune as tune
from .metrics import mag as mag
from .metrics import rdm as rdm
from .mfs.estimate import ErrorEstimate as ErrorEstimate
from .mfs.eta import EtaCurve as EtaCurve
from .mfs.solver import MFS as MFS
from .mne_forward import make_forward as make_forward
from .sensors.cap_fit import fit_cap as fit_cap
from .sensors.coils import Coils as Coils
from .sensors.electrodes import Electrodes as Electrodes
from .sphere.series import SphereSeries as SphereSeries
from .sweeps import sweep as sweep

__version__: str
