import numpy as np
import pytest
from scipy.sparse import block_array, eye_array
from scipy.sparse.linalg import spsolve

from fem_reference import FEM
from fem_reference.assembly import stiffness
from fem_reference.sparse.dissection import dissection
from fem_reference.sparse.fronts import Factored
from fem_reference.sparse.neumann import NeumannSolver
from tests.support import relative


@pytest.fixture(scope="module")
def problem(newborn):
    mesh, rng = FEM(newborn, accuracy=0.02).mesh, np.random.default_rng(0)
    return stiffness(mesh, rng.uniform(0.01, 1, len(mesh.elements))), mesh.nodes, rng


def test_factors_and_multigrid_agree(problem):
    matrix, nodes, rng = problem
    loads, solver = rng.standard_normal((3, len(nodes))), NeumannSolver(matrix, nodes)
    solutions = solver.factored()(loads.copy())
    assert relative(solutions @ matrix, loads - loads.mean(axis=1, keepdims=True)) < 1e-10
    assert relative(solver.solve(loads.copy()), solutions) < 1e-6


def test_a_saddle_point_matrix_is_factored(problem):
    matrix, nodes, rng = problem
    count = len(nodes)
    definite = matrix + 1e-3 * eye_array(count)
    saddle = block_array([[definite, matrix], [matrix, -definite]], format="csr")
    groups = [half for part in dissection(matrix, nodes) for half in (count + part, part)]
    loads = rng.standard_normal((2, 2 * count))
    exact = spsolve(saddle.tocsc(), loads.T).T
    assert relative(Factored(saddle, groups).solve(loads.copy()), exact) < 1e-9
