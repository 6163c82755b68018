"""Results do not depend on frame, size, unit, order or reference, and are linear in the sources."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from fem_reference import FEM, Mesh, MeshHead
from mfs_eeg import MFS, Dipoles, Electrodes, Head, SphereSeries, localize, track, tune
from mfs_eeg.geometry.subdivision import spiral
from tests.support import CONDUCTIVITIES, RADII, directions, lumpy, relative

SURFACES, POINTS = lumpy(2), 0.028 * directions(12)
SIGMA = np.array(CONDUCTIVITIES)
SEEDS = st.integers(0, 2**32 - 1)
ROUGH = {"accuracy": 0.3, "eta": 2.0}


def examples(count):
    """Each example builds a model or a fit, which is too dear to shrink."""
    return settings(max_examples=count, phases=[Phase.generate])


@dataclass(frozen=True)
class Motion:
    """A rotation, then a change of size, then a shift."""

    turn: np.ndarray
    scale: float
    shift: np.ndarray

    def __call__(self, points):
        return self.scale * np.asarray(points) @ self.turn.T + self.shift

    def gain_before(self, gain):
        """A dipole's potential falls with the square of size, and its axes turn with the head."""
        return self.scale**2 * gain @ self.turn


@st.composite
def motions(draw):
    # From a seed, so that even the simplest example is a motion in general position.
    rng = np.random.default_rng(draw(SEEDS))
    return Motion(Rotation.random(rng=rng).as_matrix(), rng.uniform(0.6, 2), rng.uniform(-1, 1, 3))


@pytest.fixture(scope="module")
def sites():
    scalp = Head.from_surfaces(SURFACES, SIGMA).scalp
    return scalp.project(RADII[-1] * spiral(24, 0.7))[0]


@pytest.fixture(scope="module")
def mfs(sites):
    return MFS(Head.from_surfaces(SURFACES, SIGMA), Electrodes(sites), **ROUGH)


@pytest.fixture(scope="module")
def fem(newborn, cap):
    return FEM(newborn, cap(6), accuracy=0.03)


@pytest.fixture(scope="module", params=["newborn_series", "mfs", "fem"])
def model(request):
    return request.getfixturevalue(request.param)


def moved_series(series, motion, order=slice(None), factor=1):
    head = Head.spheres(motion.scale * np.array(RADII), factor * SIGMA, centre=motion.shift)
    return SphereSeries(head, Electrodes(motion(series.electrodes.positions[order])))


def renumbered(vertices, faces, rng):
    """The same surface with its vertices and faces shuffled, and wound the other way."""
    order = rng.permutation(len(vertices))
    return vertices[order], rng.permutation(np.argsort(order)[faces])[:, ::-1]


@examples(5)
@given(motion=motions(), factor=st.floats(0.1, 10), order=st.permutations(range(64)))
def test_the_series_follows_the_head(newborn_series, motion, factor, order):
    gain = moved_series(newborn_series, motion, order, factor).leadfield(motion(POINTS))
    expected = newborn_series.leadfield(POINTS)[order]
    assert relative(factor * motion.gain_before(gain), expected) < 1e-9


@examples(2)
@given(motion=motions(), factor=st.floats(0.1, 10))
def test_the_mfs_follows_the_head(mfs, sites, motion, factor):
    head = Head.from_surfaces([(motion(v), f) for v, f in SURFACES], factor * SIGMA)
    gain = MFS(head, Electrodes(motion(sites)), **ROUGH).leadfield(motion(POINTS))
    assert relative(factor * motion.gain_before(gain), mfs.leadfield(POINTS)) < 1e-7


@examples(1)
@given(seed=SEEDS)
def test_the_mfs_ignores_how_vertices_are_numbered(mfs, sites, seed):
    rng = np.random.default_rng(seed)
    head = Head.from_surfaces([renumbered(*surface, rng) for surface in SURFACES], SIGMA)
    gain = MFS(head, Electrodes(sites), **ROUGH).leadfield(POINTS)
    assert relative(gain, mfs.leadfield(POINTS)) < 1e-7


@pytest.mark.parametrize(("unit", "per_metre"), [("cm", 100), ("mm", 1000)])
def test_the_mfs_ignores_the_unit_and_the_order_of_electrodes(mfs, sites, unit, per_metre):
    order = np.random.default_rng(per_metre).permutation(len(sites))
    head = Head.from_surfaces([(per_metre * v, f) for v, f in SURFACES], SIGMA, unit=unit)
    gain = MFS(head, Electrodes(sites[order]), **ROUGH).leadfield(POINTS)
    assert relative(gain, mfs.leadfield(POINTS)[order]) < 1e-7


@examples(2)
@given(motion=motions(), factor=st.floats(0.1, 10), seed=SEEDS)
def test_the_fem_follows_its_mesh_however_that_is_numbered(fem, motion, factor, seed):
    rng, mesh = np.random.default_rng(seed), fem.mesh
    nodes, elements, order = (
        rng.permutation(len(items)) for items in (mesh.nodes, mesh.elements, fem.electrodes)
    )
    moved = Mesh(
        motion(mesh.nodes[nodes]), np.argsort(nodes)[mesh.elements[elements]], mesh.labels[elements]
    )
    other = FEM(
        MeshHead(moved, dict(enumerate(factor * SIGMA))),
        Electrodes(motion(fem.electrodes.positions[order])),
    )
    same = FEM(MeshHead(mesh, dict(enumerate(SIGMA))), fem.electrodes)
    gain = factor * motion.gain_before(other.leadfield(motion(POINTS)))
    assert relative(gain, same.leadfield(POINTS)[order]) < 1e-7


@examples(5)
@given(chosen=st.lists(st.integers(0, len(POINTS) - 1), min_size=1, max_size=20))
def test_a_source_is_the_same_in_any_company(model, chosen):
    assert relative(model.leadfield(POINTS[chosen]), model.leadfield(POINTS)[:, chosen]) < 1e-9


@examples(5)
@given(seed=SEEDS, weight=st.floats(-1e3, 1e3))
def test_potentials_are_linear_and_average_referenced(model, seed, weight):
    first, second = np.random.default_rng(seed).standard_normal((2, 6, 3))
    apart = [
        model.potentials(Dipoles(POINTS[:6], first)),
        model.potentials(Dipoles(POINTS[6:], second)),
    ]
    together = model.potentials(Dipoles(POINTS, np.vstack([first, weight * second])))
    assert relative(together, apart[0] + weight * apart[1]) < 1e-9
    assert abs(together.mean()) < 1e-9 * np.abs(together).max()


def by_localize(model, data, start, **options):
    return localize(model, data, 1, **options)


def by_track(model, data, start, **options):
    return track(model, data, **options)[0]


FITTERS = pytest.mark.parametrize("fitter", [by_localize, tune, by_track])


def recording(model, seed):
    """Return one dipole's potentials in 3% noise, and a start 5 mm from it."""
    rng = np.random.default_rng(seed)
    position = rng.uniform((-0.012, -0.012, 0.003), (0.012, 0.012, 0.027))
    moment = 1e-8 * directions(1, seed)[0]
    data = model.potentials(Dipoles(position, moment))
    return data + 0.03 * data.std() * rng.standard_normal(len(data)), Dipoles(
        position + 0.003, moment
    )


def assert_same_dipole(positions, moments, expected):
    # The noise moves a dipole by about half a millimetre, and its moment by about 1%.
    np.testing.assert_allclose(positions, expected.positions, rtol=0, atol=1e-5)
    assert relative(moments, expected.moments) < 1e-3


@FITTERS
@examples(2)
@given(motion=motions(), order=st.permutations(range(64)), seed=SEEDS)
def test_a_fitted_dipole_follows_the_head(newborn_series, fitter, motion, order, seed):
    data, start = recording(newborn_series, seed)
    expected = fitter(newborn_series, data, start).dipoles
    moved_start = Dipoles(motion(start.positions), start.moments @ motion.turn.T)
    found = fitter(moved_series(newborn_series, motion, order), data[order], moved_start).dipoles
    back = (found.positions - motion.shift) @ motion.turn / motion.scale
    assert_same_dipole(back, found.moments @ motion.turn / motion.scale**2, expected)


@FITTERS
@examples(3)
@given(
    seed=SEEDS,
    gain=st.sampled_from([-1e6, 1e3, 1e-3]),
    order=st.permutations(range(24)),
    electrode=st.integers(0, 23),
)
@pytest.mark.filterwarnings("ignore::mfs_eeg.AccuracyWarning")  # of an implausible strength
def test_a_fitted_dipole_ignores_reference_unit_and_the_order_of_named_channels(
    mfs, fitter, seed, gain, order, electrode
):
    data, start = recording(mfs, seed)
    expected = fitter(mfs, data, start).dipoles
    names = [mfs.electrodes.names[k] for k in order]
    found = fitter(mfs, gain * (data - data[electrode])[order], start, names=names).dipoles
    assert_same_dipole(found.positions, found.moments / gain, expected)
