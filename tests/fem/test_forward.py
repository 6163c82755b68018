import sys
from dataclasses import replace

import numpy as np
import pytest

from fem_reference import FEM, MeshHead, label_gaps, read_mesh
from fem_reference.assembly import stiffness
from fem_reference.subtraction import Jumps
from mfs_eeg import (
    AccuracyWarning,
    Coils,
    Dipoles,
    Electrodes,
    Fontanel,
    ForwardModel,
    Head,
    InputError,
    SphereSeries,
    mag,
    rdm,
    read_electrodes,
)
from mfs_eeg.base.arrays import dots
from mfs_eeg.forward.free_space import free_space_field, unit_fields
from mfs_eeg.geometry.subdivision import area_vectors, spiral
from mfs_eeg.sphere.interior import interior_leadfield
from studies.fem_convergence import convergence
from tests.support import (
    CONDUCTIVITIES,
    DISTANT,
    RADII,
    SINGLE,
    applied,
    directions,
    lumpy,
    relative,
)

SOFT_SPOT = Head.spheres(RADII, CONDUCTIVITIES, fontanels=[Fontanel([0, 0, 0.054])])


@pytest.fixture(scope="module")
def coarse(newborn, cap):
    return FEM(newborn, cap(64), accuracy=0.15)


@pytest.fixture(scope="module")
def default(newborn, cap):
    return FEM(newborn, cap(64))


def test_stiffness_gives_the_exact_energy_of_a_linear_field(coarse):
    field = coarse.mesh.nodes @ (1.0, -2.0, 2.0)
    energy = field @ stiffness(coarse.mesh, coarse.conductivity) @ field
    assert energy == pytest.approx(9 * coarse.conductivity @ coarse.mesh.volumes)


def test_the_load_is_the_papers_surface_integral(coarse):
    jumps, dipole = (
        Jumps(coarse.mesh, coarse.conductivity),
        Dipoles([0.01, 0.02, 0.0425], [0.3, 1.0, -0.5]),
    )
    thirds = (
        np.array(
            [
                (i + s, j + s)
                for s in (1 / 3, 2 / 3)
                for i in range(8)
                for j in range(8)
                if i + j + 2 * s < 8
            ]
        )
        / 8
    )
    hats, corners = np.column_stack([thirds, 1 - thirds.sum(axis=1)]), jumps.points[jumps.faces]
    gradients = free_space_field(dipole, (hats @ corners).reshape(-1, 3))[1].reshape(
        len(corners), -1, 3
    )
    shares = (
        -jumps.sizes[:, None] * dots(gradients, area_vectors(corners)[:, None]) @ hats / len(hats)
    )
    load = dipole.moments[0] @ jumps.integrals(dipole.positions)[0][0]
    assert relative(load, np.bincount(jumps.faces.ravel(), shares.ravel())) < 0.01


def test_radial_dipoles_meet_the_papers_figures_over_the_scalp(newborn, default):
    scalp = Electrodes.on_sphere(2000, 0.06)
    assert len(default.mesh.nodes) <= 100_000
    for eccentricity in (0.2, 0.8, 0.98):
        dipole = Dipoles([0, 0, 0.05 * eccentricity], [0, 0, 1])
        ours, exact = (
            default.solve(dipole).potential(scalp.positions),
            SphereSeries(newborn, scalp).potentials(dipole),
        )
        assert rdm(ours, exact) < 0.009
        assert mag(ours, exact) < 0.007


@pytest.mark.slow
def test_the_default_mesh_holds_for_any_orientation(default, newborn_series):
    points = np.vstack(
        [share * 0.05 * np.vstack([directions(60), spiral(64, 0.6)]) for share in (0.3, 0.9)]
    )
    ours, exact = default.leadfield(points), newborn_series.leadfield(points)
    assert isinstance(default, ForwardModel)
    assert max(rdm(ours, exact).max(), mag(ours, exact).max()) < 0.015


@pytest.mark.slow
def test_errors_against_the_series_fall_at_the_rates_of_the_theory(newborn, cap):
    source, scalp = Dipoles([0.01, 0.005, 0.03], [0.3, 0, 1]), cap(500, coverage=1.0)
    inside = np.random.default_rng(0).uniform(-0.06, 0.06, (6000, 3))
    inside = inside[np.linalg.norm(inside, axis=1) < 0.0595]

    def regular(points):
        radii, sigma = np.array(RADII), np.array(CONDUCTIVITIES)
        whole = interior_leadfield(radii, sigma, points, 0, source.positions)
        return (whole - unit_fields(source.positions, points) / sigma[0])[:, 0] @ source.moments[0]

    gradient = (
        np.column_stack([regular(inside + s) - regular(inside - s) for s in 1e-8 * np.eye(3)])
        / 2e-8
    )
    potentials, nodes, errors = SphereSeries(newborn, scalp).potentials(source), [], []
    for accuracy in (0.06, 0.16, 0.4, 1.0):
        model = FEM(newborn, accuracy=accuracy)
        field = model.solve(source)
        nodes.append(len(model.mesh.nodes))
        # Between a sphere and its facets the mesh has another tissue, which a median ignores.
        of_gradient = np.median(np.linalg.norm(field.regular_gradient(inside) - gradient, axis=1))
        errors.append([of_gradient, rdm(field.potential(scalp.positions), potentials)])
    of_gradient, of_potential = -3 * np.polyfit(np.log(nodes), np.log(errors), 1)[0]
    assert 0.85 < of_gradient < 1.3
    assert 1.7 < of_potential < 2.4


@pytest.mark.slow
def test_the_h1_error_falls_at_first_order_with_the_fontanel():
    rows = list(convergence(True, [0.16, 0.4, 1.0, 2.5], 30_000, 0))
    for sources in ("one source", "two sources"):
        nodes, errors = np.transpose(
            [(row["nodes"], row["h1_error"]) for row in rows if row["sources"] == sources]
        )
        assert 0.9 <= -3 * np.polyfit(np.log(nodes), np.log(errors), 1)[0] < 1.4


def test_a_sensitivity_fields_current_is_the_derivative_of_the_current(newborn):
    model, points = FEM(newborn, accuracy=0.03), [[0.02, 0, 0.02], [0, 0.01, 0.051]]
    up, down = (
        model.with_conductivities({"skull": 0.04 + step}).solve(SINGLE).current(points)
        for step in (1e-4, -1e-4)
    )
    assert (
        relative(model.sensitivity_field(SINGLE, "skull").current(points), (up - down) / 2e-4)
        < 1e-3
    )


def test_duneuros_mesh_gives_duneuros_accuracy(shared):
    folder = shared / "data" / "duneuro_sphere"
    electrodes = read_electrodes(folder / "test_sphere_electrodes.txt")
    head = MeshHead(
        read_mesh(folder / "test_sphere_tet.msh"), dict(enumerate([0.43, 0.01, 1.79, 0.33]))
    )
    spheres = Head.spheres(
        [0.078, 0.08, 0.086, 0.092], [0.33, 1.79, 0.01, 0.43], centre=[0.127] * 3
    )
    points, moments = np.hsplit(np.loadtxt(folder / "test_sphere_dipoles.txt") / 1e3, 2)
    ours, exact = (
        applied(model.leadfield(points), moments)
        for model in (FEM(head, electrodes), SphereSeries(spheres, electrodes))
    )
    lines = (folder / "ref_out_eeg_forward_cg_tetrahedron_subtraction.txt").read_text().splitlines()
    theirs = np.array([float(line.split('"')[1]) for line in lines if line.startswith("rdm")])
    assert (rdm(ours, exact) <= 1.2 * theirs).all()


@pytest.mark.slow
def test_real_heads_match_openmeeg(reference):
    deep = reference.depth_mm >= 5
    field = FEM(reference.head, reference.electrodes).leadfield(reference.positions[deep])
    ours, theirs = applied(field, reference.moments[deep]), reference.openmeeg[:, deep]
    assert np.median(rdm(ours, theirs)) <= 0.02
    assert np.percentile(rdm(ours, theirs), 95) <= 0.05
    assert np.median(mag(ours, theirs)) <= 0.03


@pytest.mark.slow
def test_both_meshers_agree_and_a_missing_tetgen_is_explained(cap, monkeypatch):
    head = Head.from_surfaces(lumpy(), CONDUCTIVITIES, fontanels=[Fontanel([0, 0, 0.054])])
    electrodes, points = Electrodes(head.scalp.project(cap(16).positions)[0]), 0.03 * directions(5)
    radial, tetgen = (
        FEM(head, electrodes, accuracy=0.2, mesher=name).leadfield(points)
        for name in ("radial", "tetgen")
    )
    assert relative(radial, tetgen) < 0.02
    monkeypatch.setitem(sys.modules, "tetgen", None)
    with pytest.raises(ImportError, match="pip install"):
        FEM(head, electrodes, mesher="tetgen")


def test_the_transfer_matrix_gives_the_direct_solution(coarse):
    assert (
        relative(
            coarse.potentials(DISTANT), coarse.solve(DISTANT).potential(coarse.electrodes.positions)
        )
        < 1e-7
    )


def test_the_magnetic_field_is_sarvas(coarse, newborn_series):
    coils, points = (
        Coils.magnetometers(0.08 * spiral(12, 0.6), directions(12)),
        0.04 * directions(10),
    )
    assert (
        relative(coarse.meg_leadfield(coils, points), newborn_series.meg_leadfield(coils, points))
        < 0.015
    )


def test_conductivity_per_tissue_per_element_and_by_function_agree(cap):
    layered = FEM(SOFT_SPOT, cap(8), accuracy=0.05)
    by_function = MeshHead(
        layered.mesh, {0: 0.33, 1: lambda points: SOFT_SPOT.conductivity_at(points, 1), 2: 0.33}
    )
    for head in (by_function, MeshHead(layered.mesh, layered.conductivity)):
        assert relative(FEM(head, cap(8)).potentials(DISTANT), layered.potentials(DISTANT)) < 1e-7


def shifted(direction, step):
    if direction == "fontanel":
        return replace(SOFT_SPOT, fontanels=(Fontanel([0, 0, 0.054], conductivity=0.3 + step),))
    changes = step * (np.array(SOFT_SPOT.names) == direction)
    return replace(SOFT_SPOT, conductivities=tuple(SOFT_SPOT.conductivities + changes))


@pytest.mark.parametrize("direction", ["fontanel", "skull", "brain", "scalp"])
def test_sensitivity_is_the_central_difference(cap, direction):
    up, model, down = (
        FEM(shifted(direction, step), cap(12), accuracy=0.05) for step in (1e-4, 0, -1e-4)
    )
    difference = (up.potentials(DISTANT) - down.potentials(DISTANT)) / 2e-4
    assert relative(model.sensitivity(DISTANT, direction), difference) < 1e-4


@pytest.mark.parametrize("layer", ["brain", "skull", "scalp"])
def test_sensitivity_matches_the_series(default, newborn_series, layer):
    assert (
        relative(default.sensitivity(DISTANT, layer), newborn_series.sensitivity(DISTANT, layer))
        < 0.01
    )


def test_the_fontanels_sensitivity_peaks_above_it(cap):
    scalp = 0.06 * spiral(1000)
    field = FEM(SOFT_SPOT, accuracy=0.1).sensitivity_field(
        Dipoles([0, 0.005, 0.035], [0, 0, 1]), "fontanel"
    )
    assert scalp[np.abs(field.potential(scalp)).argmax(), 2] > 0.058


@pytest.mark.slow
def test_the_real_newborns_sutures_matter_most_beneath_them(shared):
    path = shared / "data" / "ucl_neonate" / "NNEIDORS_ex.mat"
    mesh, cap = label_gaps(read_mesh(path), bone=2, label=3), read_electrodes(path)
    points = [[0.04, 0.053, 0.072], [0.065, 0.052, 0.045]]
    gaping, closed = (
        FEM(MeshHead(mesh, {1: 0.33, 2: 0.04, 3: gap}), cap).leadfield(points)[..., 2]
        for gap in (0.33, 0.04)
    )
    beneath, deep = rdm(gaping, closed)
    assert beneath > 0.05
    assert beneath > deep


def test_a_source_where_the_conductivity_varies_is_refused(cap):
    head = Head.spheres(RADII, [lambda points: 0.33 + np.maximum(points[:, 0], 0), 0.04, 0.33])
    model = FEM(head, cap(8), accuracy=0.05)
    with pytest.raises(InputError, match="not constant around sources 1;"):
        model.leadfield([[-0.03, 0, 0], [0.03, 0, 0]])


def test_sources_outside_are_refused_or_masked_and_shallow_ones_flagged(coarse):
    with pytest.raises(InputError, match="Sources 1 lie outside"):
        coarse.leadfield([[0, 0, 0], [0, 0, 0.07]])
    masked = coarse.leadfield([[0, 0, 0], [0, 0, 0.07]], outside="mask")
    assert np.isnan(masked).all(axis=(0, 2)).tolist() == [False, True]
    with pytest.warns(AccuracyWarning, match="Sources 0 lie nearer"):
        coarse.leadfield([0, 0, 0.0497])


def test_a_solve_that_does_not_converge_is_an_error(newborn, cap):
    with pytest.raises(InputError, match=r"did not converge.*residual"):
        FEM(newborn, cap(8), accuracy=0.05, max_iterations=2).potentials(DISTANT)


def test_too_fine_a_mesh_is_refused_before_allocating(newborn):
    with pytest.raises(InputError, match="limit"):
        FEM(newborn, accuracy=1000)
