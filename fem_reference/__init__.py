"""A small P1 finite element solver for heads whose conductivity varies."""

from fem_reference.mesh import Mesh
from fem_reference.mesh_head import MeshHead
from fem_reference.readers import read_mesh
from fem_reference.refinement import refined
from fem_reference.solver import FEM
from fem_reference.sutures import label_gaps

__all__ = ["FEM", "Mesh", "MeshHead", "label_gaps", "read_mesh", "refined"]
