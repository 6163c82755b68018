"""Values in another unit are refused or doubted, with the unit's name."""

import warnings

import numpy as np
import pytest

from mfs_eeg import Dipoles, Fontanel, Head, InputError, source_grid
from mfs_eeg.cli import main
from tests.support import CONDUCTIVITIES, RADII, balls

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TOP = [0, 0, 0.054]


def with_fontanel(*values, **keywords):
    return Head.spheres(RADII, CONDUCTIVITIES, fontanels=[Fontanel(*values, **keywords)])


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda _: Fontanel(TOP, radius=10), "like mm: give it in metres, as 0.01"),
        (lambda _: with_fontanel(TOP, radius=1.5), "like cm: give it in metres, as 0.015"),
        (lambda _: with_fontanel([0, 0, 54]), "like mm"),
        (lambda _: with_fontanel([0, 0, 5.4]), "like cm"),
        (lambda head: head.with_csf(2), "like mm: give it in metres, as 0.002"),
        (lambda _: Head.from_surfaces(balls(1), CONDUCTIVITIES).with_csf(0.2), "like cm"),
        (lambda head: source_grid(head.brain, 7), "like mm: give it in metres, as 0.007"),
        (lambda head: source_grid(head.brain, 1), "like cm"),
        (lambda _: Head.spheres([50, 54, 60], CONDUCTIVITIES), "like mm"),
        (lambda _: Head.spheres([5, 5.4, 6], CONDUCTIVITIES), "like cm"),
    ],
)
def test_lengths_are_refused(newborn, call, hint):
    with pytest.raises(InputError, match=hint):
        call(newborn)


def test_sources_in_millimetres(newborn_series):
    with pytest.raises(InputError, match="look like mm"):
        newborn_series.potentials(Dipoles([0, 0, 30], [0, 0, 1e-8]))
    with pytest.warns(UserWarning, match="look like mm"):
        assert np.isnan(newborn_series.leadfield([[0, 0, 30]], outside="mask")).all()


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda: with_fontanel(TOP, cutoff=10), "like mm"),
        (lambda: with_fontanel(TOP, conductivity=300), "like mS/m"),
        (lambda: Head.spheres(RADII, CONDUCTIVITIES).with_csf(conductivity=1790), "like mS/m"),
        (lambda: Head.from_surfaces(balls(1), CONDUCTIVITIES, unit="mm"), "taken for mm"),
        (lambda: Head.from_surfaces(balls(1), CONDUCTIVITIES, unit="cm"), "taken for cm"),
        (lambda: Head.spheres(RADII, [3.3e-4, 4.2e-6, 3.3e-4]), "like S/mm"),
        (lambda: Head.spheres(RADII, [3.3e-3, 4.2e-5, 3.3e-3]), "like S/cm"),
        (lambda: Head.spheres(RADII, [330, 4.2, 330]), "like mS/m"),
        (lambda: Head.spheres(RADII, [3, 240, 3]), "resistivities in ohm m"),
        (lambda: Head.spheres(RADII, [222, 17760, 222]), "resistivities in ohm cm"),
    ],
)
def test_doubts_name_the_unit(call, hint):
    with pytest.warns(UserWarning, match=hint):
        call()


@pytest.mark.parametrize(
    "values", [(1, 0.0125, 1), (80, 1, 80), (1, 1e-6, 1), (1, 100, 1), (0.33, 1e4, 0.33)]
)
def test_relative_and_extreme_conductivities_are_ordinary(values):
    assert Head.spheres(RADII, values).conductivities == values


def test_the_command_doubts_a_distance_in_millimetres(capsys):
    warnings.simplefilter("default")  # the command prints them
    assert main(["check", "--spheres", "0.09", "--max-distance", "20"]) == 0
    assert "like mm: give it in metres, as 0.02" in capsys.readouterr().err


def test_objects_of_the_wrong_kind(newborn):
    with pytest.raises(InputError, match="from_surfaces"):
        Head(balls(1), CONDUCTIVITIES)
    with pytest.raises(InputError, match="list of Fontanel"):
        Head.spheres(RADII, CONDUCTIVITIES, fontanels=[TOP])
    with pytest.raises(InputError, match=r"head\.brain"):
        source_grid(newborn, 0.01)
