"""A small P1 finite element solver for heads whose conductivity varies."""

from fem_reference.hybrid.solver import Hybrid
from fem_reference.mesh.head import MeshHead
from fem_reference.mesh.readers import read_mesh
from fem_reference.mesh.refinement import refined
from fem_reference.mesh.sutures import label_gaps
from fem_reference.mesh.tetrahedra import Mesh
from fem_reference.solver import FEM

__all__ = ["FEM", "Hybrid", "Mesh", "MeshHead", "label_gaps", "read_mesh", "refined"]
