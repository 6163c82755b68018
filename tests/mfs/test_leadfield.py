import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from mfs_eeg import (
    MFS,
    AccuracyWarning,
    Electrodes,
    Fontanel,
    ForwardModel,
    Head,
    InputError,
    SphereSeries,
    mag,
    rdm,
)
from mfs_eeg.geometry.subdivision import spiral, subdivide
from studies.error_estimates import block_errors
from tests.support import (
    CONDUCTIVITIES,
    DISTANT,
    RADII,
    applied,
    balls,
    directions,
    lumpy,
    relative,
)

POINTS = 0.04 * directions(30)


def worst_errors(model, points):
    ours, exact = (
        model.leadfield(points),
        SphereSeries(model.head, model.electrodes).leadfield(points),
    )
    return max(rdm(ours, exact).max(), mag(ours, exact).max())


@pytest.mark.parametrize(
    ("radii", "conductivities", "bound"),
    [
        (RADII, CONDUCTIVITIES, 1e-4),
        pytest.param(
            [0.078, 0.080, 0.086, 0.092], [0.33, 1.79, 0.01, 0.43], 1e-3, marks=pytest.mark.slow
        ),
        ([0.09], [0.3], 1e-4),
        ([0.026, 0.030], [0.33, 0.1], 1e-3),
    ],
)
def test_spheres_match_the_series(radii, conductivities, bound):
    model = MFS(Head.spheres(radii, conductivities), Electrodes.on_sphere(128, radii[-1]))
    rays = np.vstack([directions(100), spiral(128), np.eye(3)])
    points = np.vstack([share * radii[0] * rays for share in (0, 0.5, 0.9, 0.98)])
    assert worst_errors(model, points) <= bound


def test_sources_may_lie_in_any_layer(newborn_mfs):
    assert (
        worst_errors(newborn_mfs, np.vstack([0.052 * directions(40), 0.057 * directions(40)]))
        < 2e-3
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Sources 5 may be")  # Wakeman-Henson's worst at 2 mm
def test_real_heads_match_openmeeg(reference, reference_mfs):
    potentials = applied(reference_mfs.leadfield(reference.positions), reference.moments)
    errors, deep = rdm(potentials, reference.openmeeg), reference.depth_mm >= 5
    assert np.median(errors[deep]) <= 0.0018
    assert np.percentile(errors[deep], 95) <= 0.006
    assert np.median(mag(potentials, reference.openmeeg)[deep]) <= 0.002
    assert np.median(errors[~deep]) <= 0.006


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mfs_eeg.AccuracyWarning")
def test_accuracy_lowers_the_error_on_real_heads_and_the_estimate_follows(reference, reference_mfs):
    at_5mm = reference.depth_mm == 5
    coarse, fine = (
        MFS(reference.head, reference.electrodes, accuracy=value) for value in (0.25, 2)
    )
    gains = [
        model.leadfield(reference.positions[at_5mm]) for model in (coarse, reference_mfs, fine)
    ]
    errors = [
        np.median(rdm(applied(gain, reference.moments[at_5mm]), reference.openmeeg[:, at_5mm]))
        for gain in gains
    ]
    assert errors[0] > errors[1] > errors[2]
    # OpenMEEG's own error of 0.2% is as large as the default's, so the fine model is the judge.
    for model, gain in zip((coarse, reference_mfs), gains, strict=False):
        assert 0.5 < model.error_estimate.typical / np.median(block_errors(gain, gains[2])) < 2


def test_accuracy_lowers_the_error_on_spheres_and_the_estimate_follows(
    newborn, cap, newborn_series
):
    points, errors = 0.0465 * directions(100), []
    for accuracy in (0.15, 0.4, 1):
        model = MFS(newborn, cap(64), accuracy=accuracy)
        errors.append(np.median(rdm(model.leadfield(points), newborn_series.leadfield(points))))
        assert 1 / 3 < model.error_estimate.typical / errors[-1] < 3
    assert errors[0] > 3 * errors[1] > 9 * errors[2]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mfs_eeg.AccuracyWarning")
def test_each_addition_to_the_papers_form_helps(reference):
    deep, errors = reference.depth_mm >= 5, []
    for form in ("plain", "reciprocal", "full"):
        model = MFS(reference.head, reference.electrodes, form=form, accuracy=0.3)
        potentials = applied(model.leadfield(reference.positions[deep]), reference.moments[deep])
        errors.append(np.median(rdm(potentials, reference.openmeeg[:, deep])))
    assert errors[0] > errors[1] > 3 * errors[2]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mfs_eeg.AccuracyWarning")
def test_private_centres_alone_stay_percents_off_on_real_heads(reference):
    deep, model = reference.depth_mm >= 5, MFS(reference.head, reference.electrodes, form="private")
    potentials = applied(model.leadfield(reference.positions[deep]), reference.moments[deep])
    assert 0.025 < np.median(rdm(potentials, reference.openmeeg[:, deep])) < 0.045
    assert model.error_estimate.typical > 0.02


@pytest.mark.slow
def test_the_plain_form_is_right_for_deep_sources_and_warns_of_the_rest(newborn, cap):
    with pytest.warns(AccuracyWarning, match="is poor"):
        model = MFS(newborn, cap(32), form="plain")
    assert worst_errors(model, 0.025 * directions(10)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("level", "bound"), [(3, 0.02), (5, 0.003)])
def test_coarse_and_fine_triangles_approach_the_sphere(newborn_series, level, bound):
    model = MFS(Head.from_surfaces(balls(level), CONDUCTIVITIES), newborn_series.electrodes)
    assert relative(model.leadfield(POINTS), newborn_series.leadfield(POINTS)) < bound


@pytest.mark.slow
def test_the_same_shape_in_smaller_triangles_gives_the_same_answer(cap):
    surfaces = lumpy()
    head = Head.from_surfaces(surfaces, CONDUCTIVITIES)
    electrodes = Electrodes(head.scalp.project(cap(32).positions)[0])
    finer = Head.from_surfaces(
        [subdivide(*subdivide(*surface)) for surface in surfaces], CONDUCTIVITIES
    )
    coarse, fine = (
        MFS(each, electrodes, accuracy=0.6).leadfield(0.8 * POINTS) for each in (head, finer)
    )
    assert relative(coarse, fine) < 0.005


@pytest.mark.slow
def test_points_with_normals_need_no_mesh(newborn_series):
    head = Head.from_surfaces(
        [(radius * spiral(1500), spiral(1500)) for radius in RADII], CONDUCTIVITIES
    )
    model = MFS(head, newborn_series.electrodes, accuracy=0.5)
    assert relative(model.leadfield(POINTS), newborn_series.leadfield(POINTS)) < 0.003


@pytest.mark.slow
def test_electrodes_on_a_vertex_an_edge_and_each_other():
    head = Head.from_surfaces(balls(4), CONDUCTIVITIES)
    corners = head.scalp.vertices[head.scalp.faces[::400]]
    sites = np.vstack([corners[:, 0], corners[:, :2].mean(axis=1), corners[:1, 0]])
    field = MFS(head, Electrodes(sites), accuracy=0.6).leadfield(POINTS)
    exact = SphereSeries(Head.spheres(RADII, CONDUCTIVITIES), Electrodes(sites)).leadfield(POINTS)
    assert max(relative(ours, theirs) for ours, theirs in zip(field, exact, strict=True)) < 0.01
    np.testing.assert_allclose(field[0], field[-1], atol=1e-6 * np.abs(field).max())


@pytest.mark.slow
def test_turning_moving_and_scaling_the_head_carries_the_lead_field_along(cap):
    surfaces, turn = lumpy(), Rotation.from_rotvec([0.3, -1.1, 2.0]).as_matrix()
    head = Head.from_surfaces(surfaces, CONDUCTIVITIES)
    sites = head.scalp.project(cap(24).positions)[0]

    def carried(points):
        return 0.5 * points @ turn.T + (3.0, -7.0, 11.0)

    other = Head.from_surfaces([(carried(v), f) for v, f in surfaces], 2 * np.array(CONDUCTIVITIES))
    ours = MFS(head, Electrodes(sites), accuracy=0.4).leadfield(0.7 * POINTS)
    theirs = MFS(other, Electrodes(carried(sites)), accuracy=0.4).leadfield(carried(0.7 * POINTS))
    assert relative(theirs @ turn / 2, ours) < 2e-3


@pytest.mark.slow
def test_a_head_with_a_handle_is_solved_correctly():
    from fem_reference import FEM

    ring = trimesh.creation.torus(0.06, 0.035, major_sections=48, minor_sections=32)
    head = Head.from_surfaces([(ring.vertices, ring.faces)], [0.3])
    electrodes, points = Electrodes(ring.vertices[::67]), [[0.06, 0, 0.005], [0, -0.065, -0.01]]
    assert (
        relative(
            MFS(head, electrodes).leadfield(points),
            FEM(head, electrodes, accuracy=0.2).leadfield(points),
        )
        < 0.02
    )


def test_results_repeat_exactly(newborn, cap, newborn_mfs):
    assert isinstance(newborn_mfs, ForwardModel)
    np.testing.assert_array_equal(
        MFS(newborn, cap(64)).leadfield(POINTS), newborn_mfs.leadfield(POINTS)
    )


@pytest.mark.parametrize("direction", ["brain", "skull", "scalp", [1.0, -0.2, 0.5]])
def test_sensitivity_matches_the_series(newborn_mfs, newborn_series, direction):
    assert (
        relative(
            newborn_mfs.sensitivity(DISTANT, direction),
            newborn_series.sensitivity(DISTANT, direction),
        )
        < 1e-4
    )


def test_sources_outside_or_on_an_interface_are_refused_by_index_or_masked(newborn_mfs):
    points = [[0, 0, 0.01], [0, 0, 0.05], [0, 0, 0.07]]
    with pytest.raises(InputError, match="Sources 1, 2 lie outside"):
        newborn_mfs.leadfield(points)
    field = newborn_mfs.leadfield(points, outside="mask")
    np.testing.assert_array_equal(np.isnan(field).all(axis=(0, 2)), [False, True, True])


def test_many_sources_are_evaluated_in_chunks_that_agree(newborn_mfs):
    points = np.random.default_rng(0).uniform(-0.028, 0.028, (5000, 3))
    np.testing.assert_allclose(
        newborn_mfs.leadfield(points)[:, -3:], newborn_mfs.leadfield(points[-3:]), atol=1e-6
    )


def test_sizes_past_the_limits_are_refused_before_allocating(newborn, cap, newborn_mfs):
    with pytest.raises(InputError, match="limit"):
        newborn_mfs.leadfield(np.broadcast_to(np.zeros(3), (10**10, 3)))
    with pytest.raises(InputError, match=r"limit.*Lower accuracy"):
        MFS(newborn, cap(8), accuracy=1000)


@pytest.mark.parametrize(
    "options",
    [
        {"accuracy": 0},
        {"eta": -1},
        {"eta": "best"},
        {"ratio": 1.5},
        {"form": "new"},
        {"eta_bounds": (3, 1)},
    ],
)
def test_bad_options_are_named(newborn, cap, options):
    with pytest.raises(InputError, match=next(iter(options))):
        MFS(newborn, cap(8), **options)


def test_a_varying_conductivity_is_refused_and_the_fem_is_named(cap):
    for head in (
        Head.spheres(RADII, CONDUCTIVITIES, fontanels=[Fontanel([0, 0, 0.054])]),
        Head.spheres(RADII, [0.33, lambda points: 0.04 + points[:, 2] / 10, 0.33]),
    ):
        with pytest.raises(InputError, match="FEM"):
            MFS(head, cap(8))
