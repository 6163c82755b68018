"""What `fem_reference` may import, beside `mfs_eeg.base` and the exported names.

These are not released. A name belongs here if a second solver cannot do without it.
"""

from mfs_eeg.forward.appraising import Appraising
from mfs_eeg.forward.biot_savart import free_space_leadfield
from mfs_eeg.forward.cortical_map import CorticalMap
from mfs_eeg.forward.estimate import probe_depth, warn_if_poor
from mfs_eeg.forward.estimating import Estimating
from mfs_eeg.forward.free_space import free_space_field, unit_fields
from mfs_eeg.forward.protocol import LayerDirection, layer_changes, superpose
from mfs_eeg.forward.solver import layered
from mfs_eeg.geometry.frames import fit_sphere
from mfs_eeg.geometry.named_frames import UNDECLARED, Frame
from mfs_eeg.geometry.repair import components, place_and_size
from mfs_eeg.geometry.sphere import Sphere
from mfs_eeg.geometry.subdivision import (
    area_vectors,
    hull_faces,
    icosphere,
    spiral,
    subdivide,
    unique_edges,
)
from mfs_eeg.geometry.surface import Quadrature
from mfs_eeg.geometry.triangle_surface import TriangleSurface
from mfs_eeg.geometry.triangle_tree import TriangleTree
from mfs_eeg.head.conductivity import Conductivity, sampled
from mfs_eeg.head.dipoles import as_dipoles
from mfs_eeg.head.magnitudes import unit_hint, warn_if_tiny, warn_of_conductivities
from mfs_eeg.head.sources import Outside, as_sources, by_layer, inner_point, refuse_or_mask
from mfs_eeg.head.variation import Tissue, changed, closed
from mfs_eeg.io.files import PathLike, reading, suffix
from mfs_eeg.io.matlab import read_matlab
from mfs_eeg.io.text import read_text
from mfs_eeg.io.units import choose_unit, metres_per
from mfs_eeg.io.vtk_files import read_vtk
from mfs_eeg.mfs.centres import pulled_back
from mfs_eeg.mfs.cortical_map import build_cortical_map
from mfs_eeg.mfs.expansion import Expansion
from mfs_eeg.mfs.kernels import kernel_matrices
from mfs_eeg.mfs.layered import LayeredFields
from mfs_eeg.sensors.sets import Sensors, same_sensors

__all__ = [
    "UNDECLARED",
    "Appraising",
    "Conductivity",
    "CorticalMap",
    "Estimating",
    "Expansion",
    "Frame",
    "LayerDirection",
    "LayeredFields",
    "Outside",
    "PathLike",
    "Quadrature",
    "Sensors",
    "Sphere",
    "Tissue",
    "TriangleSurface",
    "TriangleTree",
    "area_vectors",
    "as_dipoles",
    "as_sources",
    "build_cortical_map",
    "by_layer",
    "changed",
    "choose_unit",
    "closed",
    "components",
    "fit_sphere",
    "free_space_field",
    "free_space_leadfield",
    "hull_faces",
    "icosphere",
    "inner_point",
    "kernel_matrices",
    "layer_changes",
    "layered",
    "metres_per",
    "place_and_size",
    "probe_depth",
    "pulled_back",
    "read_matlab",
    "read_text",
    "read_vtk",
    "reading",
    "refuse_or_mask",
    "same_sensors",
    "sampled",
    "spiral",
    "subdivide",
    "suffix",
    "superpose",
    "unique_edges",
    "unit_fields",
    "unit_hint",
    "warn_if_poor",
    "warn_if_tiny",
    "warn_of_conductivities",
]
