import numpy as np
import pytest
from scipy.spatial.distance import pdist

from mfs_eeg import AccuracyWarning, CauchyData, Dipoles, InputError, fs3d
from mfs_eeg.base.arrays import dots, lengths, unit
from mfs_eeg.forward.free_space import free_space_field
from mfs_eeg.geometry.subdivision import spiral
from mfs_eeg.geometry.triangle_surface import TriangleSurface
from mfs_eeg.inverse.fs3d.clustering import cluster_centres
from mfs_eeg.inverse.fs3d.darbas import barycentres, line_tops
from mfs_eeg.inverse.fs3d.harmonics import expansion_at, moments_of, solid_harmonics
from mfs_eeg.inverse.fs3d.lines import Lines, PoleEquations, singularity_lines
from mfs_eeg.inverse.fs3d.pencil import Pencil
from mfs_eeg.inverse.fs3d.poles import Poles, triple_poles
from mfs_eeg.inverse.fs3d.projection import singular_part
from mfs_eeg.inverse.fs3d.slicing import Slicing, negative_coefficients
from studies.fs3d_readings import random_dipoles
from tests.support import CLOSE, DISTANT, SINGLE, directions, errors_mm, lumpy, noisy, relative

SOURCE = Dipoles([0.3, -0.2, 0.5], [0.5, 1.0, -0.3])  # in the unit ball


@pytest.fixture(scope="module")
def exact(newborn_series):
    def cauchy(dipoles):
        rays = spiral(3000)
        areas = np.full(3000, newborn_series.brain.area / 3000)
        return CauchyData(
            0.05 * rays, rays, areas, *newborn_series.cauchy_data(dipoles, 0.05 * rays), 0.33
        )

    return cauchy


def on_lumpy_brain(dipoles):
    """Cauchy data of dipoles in the brain, plus those of one outside that must not show."""
    rule = TriangleSurface(*lumpy(4)[0]).quadrature(0.003)
    everything = Dipoles(
        np.vstack([dipoles.positions, [0.1, 0.02, 0]]), np.vstack([dipoles.moments, [3, 1, 0]])
    )
    potential, gradient = (
        part.sum(axis=1) / 0.3 for part in free_space_field(everything, rule.points)
    )
    normals = unit(rule.normals)
    return CauchyData(
        rule.points,
        normals,
        rule.areas * lengths(rule.normals),
        potential + 5,
        dots(gradient, normals),
        0.3,
    )


def curve_31(slicing, source):
    local = slicing.frames @ source
    z, gap, r = (
        (local[:, 0] + 1j * local[:, 1])[:, None],
        slicing.heights - local[:, 2:],
        slicing.radii,
    )
    root = np.sqrt((gap**2 + (r - abs(z)) ** 2) * (gap**2 + (r + abs(z)) ** 2))
    return z / (2 * abs(z) ** 2 * r) * (gap**2 + abs(z) ** 2 + r**2 - root)


def test_the_harmonics_are_orthonormal():
    table = solid_harmonics(spiral(20_000), 8)
    np.testing.assert_allclose(table @ table.T * 4 * np.pi / 20_000, np.eye(81), atol=1e-4)


@pytest.mark.parametrize("degree", [0, 1, 32])
def test_the_products_without_a_table_are_those_with_it(degree):
    rng = np.random.default_rng(0)
    points, charges = rng.uniform(-0.57, 0.57, (700, 3)), rng.standard_normal(700)
    table = solid_harmonics(points, degree)
    coefficients = rng.standard_normal(len(table))
    assert relative(expansion_at(points, coefficients), coefficients @ table) < 1e-12
    assert relative(moments_of(points, charges, degree), table @ charges) < 1e-12


def test_step_1_keeps_the_free_space_potential_alone(exact):
    points = 0.08 * directions(50)
    free = free_space_field(SINGLE, points)[0][:, 0]
    assert relative(singular_part(exact(SINGLE))(points), free / 0.33) < 1e-6
    assert relative(singular_part(on_lumpy_brain(SINGLE))(points), free / 0.3) < 2e-3


def test_step_2_cuts_13_by_20_circles_from_the_sphere():
    slicing = Slicing.of()
    assert slicing.points.shape[:2] == (13, 20)
    np.testing.assert_allclose(lengths(slicing.points), 1)
    heights = dots(slicing.points, slicing.frames[:, None, None, 2])
    np.testing.assert_allclose(
        heights, np.broadcast_to(slicing.heights[:, None], heights.shape), atol=1e-12
    )


def test_step_3_finds_the_poles_of_curve_31():
    slicing = Slicing.of()
    values = free_space_field(SOURCE, slicing.points.reshape(-1, 3))[0].reshape(
        slicing.points.shape[:3]
    )
    poles = triple_poles(negative_coefficients(values))
    assert poles.accepted.mean() > 0.95
    assert np.quantile(np.abs(poles.values - curve_31(slicing, SOURCE.positions[0])), 0.95) < 1e-5


def test_step_3_rejects_noise():
    noise = np.random.default_rng(0).standard_normal((100, 64))
    assert not triple_poles(negative_coefficients(noise)).accepted.any()


def test_step_4_lines_peak_at_the_source_between_the_planes():
    slicing = Slicing.of(planes=8)
    values = curve_31(slicing, SOURCE.positions[0])
    lines = singularity_lines(
        PoleEquations(slicing, Poles(values, np.zeros(values.shape), np.zeros(values.shape)))
    )
    assert len(lines.peaks) > 50
    assert lengths(lines.peaks - SOURCE.positions).max() < 1e-4


def test_step_4_ranks_clusters_by_weight():
    scatter = 0.01 * np.random.default_rng(0).standard_normal((50, 3))
    peaks = scatter + np.repeat([[0.5, 0, 0], [0, 0.5, 0]], [20, 30], axis=0)
    np.testing.assert_allclose(
        cluster_centres(Lines(peaks, np.ones(50))), [[0, 0.5, 0], [0.5, 0, 0]], atol=0.01
    )


@pytest.mark.parametrize("eccentricity", [0, 0.01, 0.3, 0.7, 0.9])
def test_one_dipole_is_found_within_a_tenth_of_a_millimetre(exact, eccentricity):
    for ray, moment in zip(directions(3), 1e-8 * directions(3, seed=1), strict=True):
        truth = Dipoles(0.05 * eccentricity * ray, moment)
        found = fs3d(exact(truth)).dipoles
        assert errors_mm(found, truth).max() < 0.1
        assert relative(found.moments, truth.moments) < 0.01


@pytest.mark.parametrize("pair", [DISTANT, CLOSE])
def test_the_papers_pairs(exact, pair):
    assert errors_mm(fs3d(exact(pair)).dipoles, pair).max() < 2


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_separated_sources_are_counted_and_found(exact, count, seed):
    rng, positions = np.random.default_rng(seed), np.zeros((count, 3))
    while pdist(positions).min() < 0.025:
        positions = unit(rng.standard_normal((count, 3))) * rng.uniform(0.015, 0.043, (count, 1))
    truth = Dipoles(positions, directions(count, seed))
    assert errors_mm(fs3d(exact(truth)).dipoles, truth).max() < 2


def test_the_pencil_gives_four_sources_along_every_direction():
    truth = Dipoles(0.6 * directions(4) * [[1], [0.8], [0.5], [1.2]], directions(4, seed=1))
    pencil = Pencil(lambda x: free_space_field(truth, x)[0].sum(axis=1), Slicing.of().frames)
    sets = pencil.sets(4)
    assert len(sets) == 13
    assert np.median([errors_mm(Dipoles(one, one), truth).max() for one in sets]) < 0.01


def test_a_triple_whose_lines_mislead_is_found_without_a_restart(exact):
    mm = [[-26.03, -12.66, -16.82], [15.41, 3.48, -12.32], [-4.92, -0.27, -15.97]]
    moments = [[-0.702, -0.664, 0.258], [-0.372, 0.923, -0.1], [-0.359, -0.794, 0.491]]
    truth = Dipoles(1e-3 * np.array(mm), moments)
    result = fs3d(exact(truth), 3, restart=False)
    assert result.converged and not result.restarted
    assert errors_mm(result.dipoles, truth).max() < 0.1
    with pytest.warns(AccuracyWarning, match=r"not converged.*mm off"):
        wrong = fs3d(exact(truth), 3, reading="darbas")
    assert not wrong.converged and errors_mm(wrong.dipoles, truth).max() > 2


@pytest.mark.slow
def test_random_triples_are_found(exact):
    rng = np.random.default_rng(77)
    for _ in range(10):
        truth = random_dipoles(3, rng)
        result = fs3d(exact(truth), 3, restart=False)
        assert result.converged and errors_mm(result.dipoles, truth).max() < 0.5


@pytest.mark.parametrize("count", [1, 3])
def test_a_wrong_count_has_not_converged(exact, count):
    with pytest.warns(AccuracyWarning, match="not converged"):
        assert not fs3d(exact(DISTANT), count).converged


def test_the_uncertainty_covers_the_error_on_a_noisy_map(newborn_series):
    values = noisy(newborn_series.potentials(SINGLE), 0.2, np.random.default_rng(0))
    with pytest.warns(AccuracyWarning, match="not converged"):
        result = fs3d(newborn_series.cortical_map(values), 1)
    error = errors_mm(result.dipoles, SINGLE)[0]
    assert 2 < error < 1e3 * result.uncertainties[0] < 4 * error


def test_darbas_reading_takes_the_pole_of_the_plane_nearest_to_the_source():
    slicing, source = Slicing.of(), SOURCE.positions[0]
    values = curve_31(slicing, source)
    tops = line_tops(slicing, Poles(values, np.zeros(values.shape), np.zeros(values.shape)), 1)
    spacing = slicing.heights[1] - slicing.heights[0]
    assert len(tops) == 13 and lengths(tops - source).max() < 0.8 * spacing
    pair = barycentres(np.vstack([tops, -tops]), 2)
    np.testing.assert_allclose(np.abs(pair), np.abs([source, source]), atol=0.2 * spacing)


@pytest.mark.filterwarnings("ignore:FS3D has not converged")
@pytest.mark.parametrize("truth", [SINGLE, DISTANT])
def test_darbas_reading_counts_and_finds_the_papers_distant_sources(exact, truth):
    result = fs3d(exact(truth), reading="darbas")
    assert errors_mm(result.dipoles, truth).max() < 2
    assert len(result.peaks) <= 13 * len(truth) and not result.restarted


def test_a_brain_need_not_be_a_ball():
    assert errors_mm(fs3d(on_lumpy_brain(DISTANT)).dipoles, DISTANT).max() < 0.5


def test_data_without_a_source_give_no_dipole():
    rays, areas = spiral(500), np.full(500, 4 * np.pi / 500)
    for field in (np.zeros(500), rays[:, 2]):
        assert len(fs3d(CauchyData(rays, rays, areas, field, field, 0.3)).dipoles) == 0


def test_bad_input_is_refused(exact):
    with pytest.raises(InputError, match="n_dipoles is 0"):
        fs3d(exact(SINGLE), 0)
    with pytest.raises(InputError, match="choose 'fitted' or 'darbas'"):
        fs3d(exact(SINGLE), reading="paper")
    with pytest.raises(InputError, match="closed surface"):
        CauchyData(spiral(99, 0.5), spiral(99, 0.5), *np.ones((3, 99)), 0.3)
