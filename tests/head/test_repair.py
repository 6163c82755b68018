import warnings

import numpy as np
import pytest

from mfs_eeg import MFS, AccuracyWarning, Head, InputError
from mfs_eeg.base.arrays import lengths, unit
from mfs_eeg.head.nesting import least_thickness
from studies.heads import pushed_through
from tests.support import CONDUCTIVITIES, balls, lumpy

SPOT = unit(np.array([0.3, 0.2, 1.0]))


def with_bump(surface, height, width=0.15):
    vertices, faces = surface
    rays = unit(vertices)
    return vertices + height * np.exp(-((lengths(rays - SPOT) / width) ** 2))[:, None] * rays, faces


def repaired(surfaces, message, repair=True):
    with pytest.raises(InputError, match="repair=True"):
        Head.from_surfaces(surfaces, CONDUCTIVITIES)
    with pytest.warns(UserWarning, match=message) as caught:
        head = Head.from_surfaces(surfaces, CONDUCTIVITIES, repair=repair)
    assert head.notes == tuple(str(warning.message) for warning in caught)
    return head


def shifts(head, surfaces):
    return [lengths(s.nodes - given[0]) for s, given in zip(head.surfaces, surfaces, strict=True)]


def test_a_sound_head_is_left_as_it_is():
    with warnings.catch_warnings(action="error"):
        head = Head.from_surfaces(lumpy(), CONDUCTIVITIES, repair=True)
    assert not np.any(shifts(head, lumpy()))
    assert head.notes == ()


@pytest.mark.parametrize(
    ("layer", "height", "message"),
    [
        (0, 0.009, "brain surface was moved in"),
        (0, 0.012, "brain surface was moved in"),  # through the scalp too
        (1, -0.007, "skull surface was moved out"),
        (1, 0.009, "skull surface was moved in"),
        (2, -0.009, "scalp surface was moved out"),
    ],
)
def test_the_surface_with_the_bump_gives_way_and_only_there(layer, height, message):
    intact, faulty = lumpy(4), lumpy(4)
    faulty[layer] = with_bump(faulty[layer], height)
    head = repaired(faulty, message)
    moved = shifts(head, faulty)
    assert [bool(some.any()) for some in moved] == [k == layer for k in range(3)]
    assert lengths(unit(faulty[layer][0][moved[layer] > 0]) - SPOT).max() < 0.45
    assert (
        Head.from_surfaces(intact, CONDUCTIVITIES)
        .surfaces[layer]
        .distance(head.surfaces[layer].nodes)
        .max()
        < abs(height) / 5
    )
    assert f"by up to {1e3 * moved[layer].max():.1f} mm" in head.notes[0]


def test_a_least_thickness_may_be_given():
    faulty = [with_bump(balls(4)[0], 0.009), *balls(4)[1:]]
    head = repaired(faulty, "at least 1.0 mm thick", repair=0.001)
    assert least_thickness(*head.surfaces[:2])[0] == pytest.approx(0.001, rel=0.1)
    with pytest.raises(InputError, match="least thickness of 1 m"):
        Head.from_surfaces(faulty, CONDUCTIVITIES, repair=1.0)


def test_a_coarse_surface_clears_the_vertices_of_a_fine_one():
    faulty = [balls(2)[0], with_bump(balls(4)[1], -0.007, 0.06), balls(3)[2]]
    assert least_thickness(*repaired(faulty, "was moved").surfaces[:2])[0] > 3e-4


def test_holes_are_closed_along_the_surface():
    vertices, faces = balls(4)[2]
    kept = lengths(unit(vertices[faces].mean(axis=1)) - SPOT) > 0.2
    kept[np.random.default_rng(0).choice(len(faces), 150)] = False
    scalp = repaired([*balls(4)[:2], (vertices, faces[kept])], "of the scalp surface were").scalp
    assert scalp.genus == 0
    assert np.abs(lengths(scalp.nodes) - 0.060).max() < 3e-4


def test_stray_pieces_and_fins_are_dropped():
    (vertices, faces), (speck, own) = balls()[2], balls(1, [0.002])[0]
    points = np.vstack([vertices, speck + 0.07, [0, 0, 0.08]])
    fin = [*faces[0, :2], len(points) - 1]
    scalp = points, np.vstack([faces, own + len(vertices), fin])
    head = repaired([*balls()[:2], scalp], r"2 stray piece\(s\) of the scalp")
    assert np.array_equal(head.scalp.nodes, vertices)


def test_large_faults_are_still_refused():
    brain, skull, (vertices, faces) = balls()
    halved = vertices, faces[vertices[faces, 2].min(axis=1) > -0.03]
    doubled = np.vstack([vertices, vertices + 0.2]), np.vstack([faces, faces + len(vertices)])
    for surfaces, message in (
        ([brain, skull, halved], "too large to repair"),
        ([brain, skull, doubled], "too large to drop"),
        ([(brain[0] + [0.03, 0, 0], brain[1]), skull, (vertices, faces)], "too far to repair"),
        ([skull, brain, (vertices, faces)], "from the inside out"),
    ):
        with pytest.raises(InputError, match=message):
            Head.from_surfaces(surfaces, CONDUCTIVITIES, repair=True)


@pytest.mark.slow
def test_far_sources_do_not_notice_a_repair(reference, reference_mfs):
    surfaces, place = pushed_through(reference.head, [0.3, 0, 1], 0.010)
    with pytest.warns(UserWarning, match="brain surface was moved in"):
        head = Head.from_surfaces(surfaces, reference.conductivities, repair=True)
    points = reference.positions[lengths(reference.positions - place) > 0.05]
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        ours, intact = (
            MFS(head, reference.electrodes).leadfield(points),
            reference_mfs.leadfield(points),
        )
    assert (
        np.linalg.norm(ours - intact, axis=(0, 2)) / np.linalg.norm(intact, axis=(0, 2))
    ).max() < 0.01
