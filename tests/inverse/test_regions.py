"""Regions allow for what is usually unknown of a head, and stay right where a fit is not linear."""

import csv
import json

import numpy as np
import pytest

import mfs_eeg as mfs
from mfs_eeg.cli import main
from mfs_eeg.plot import write_report
from studies import allowances, regions
from studies.common import column
from studies.heads import newborn as spheres
from tests.support import lumpy, noisy

pytestmark = pytest.mark.filterwarnings(
    "ignore:The fit is doubtful", "ignore:The data tell nothing"
)


@pytest.fixture(scope="module")
def data(field):
    return noisy(field, 0.02, np.random.default_rng(0))


def test_on_spheres_the_region_is_the_ellipsoid_and_the_fit_is_least_squares(model, source, data):
    fit = mfs.tune(model, data, source)
    np.testing.assert_array_equal(fit.regions[0].semi_axes, fit.ellipsoids[0].semi_axes)
    assert fit.regions[0].shares == {"noise": 1.0}
    assert np.abs(fit.residual @ model.leadfield(fit.dipoles.positions)[:, 0]).max() < 1e-12


def test_any_other_head_gets_allowances_unless_it_is_exact(cap, source):
    model = mfs.MFS(
        mfs.Head.from_surfaces(lumpy(), [0.33, 0.04, 0.33]),
        cap(32),
        accuracy=0.2,
        max_distance=0.02,
    )
    data = noisy(model.potentials(source), 0.02, np.random.default_rng(0))
    usual, exact = (mfs.tune(model, data, source, exact=choice) for choice in (None, True))
    np.testing.assert_allclose(usual.ellipsoids[0].semi_axes, exact.regions[0].semi_axes)
    assert set(usual.regions[0].shares) == {"noise", "cap", "skull", "tissues", "extent"}
    assert sum(usual.regions[0].shares.values()) == pytest.approx(1)
    assert usual.regions[0].semi_axes.min() > 3 * exact.regions[0].semi_axes.max()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [({"uncertain": {"skull": 2.0}}, "skull"), ({"cap_error": 0.0005}, "cap")],
)
def test_what_is_declared_narrows_a_region(model, source, data, keywords, cause):
    usual, told = (
        mfs.tune(model, data, source, exact=False, **k).regions[0] for k in ({}, keywords)
    )
    assert told.volume < usual.volume
    assert told.shares[cause] < usual.shares[cause] / 2


def test_tissues_that_the_model_has_need_no_allowance(model, source, data):
    names = "white", "skull", "scalp"
    head = mfs.Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33], names=names)
    with_white = mfs.SphereSeries(head, model.electrodes)
    assert "tissues" in mfs.tune(model, data, source, exact=False).regions[0].shares
    assert "tissues" not in mfs.tune(with_white, data, source, exact=False).regions[0].shares


def test_regions_grow_with_the_head(model, source, data):
    head = mfs.Head.spheres([0.075, 0.081, 0.090], [0.33, 0.04, 0.33])
    caps = model.electrodes, mfs.Electrodes(1.5 * model.electrodes.positions)
    small, large = (
        mfs.localize(mfs.SphereSeries(one, cap), data, 1, exact=False).regions[0]
        for one, cap in zip((spheres(), head), caps, strict=True)
    )
    np.testing.assert_allclose(large.semi_axes, 1.5 * small.semi_axes, rtol=1e-3)


@pytest.mark.parametrize("skull", [0.02, 0.08])
def test_a_region_holds_the_source_under_another_skull_and_csf(model, skull):
    place = np.array([0.02, -0.01, 0.03])
    subject = mfs.SphereSeries(spheres(skull).with_csf(), model.electrodes)
    data = noisy(
        subject.potentials(mfs.Dipoles(place, [1e-8, 0, 1e-8])), 0.02, np.random.default_rng(0)
    )
    fit = mfs.localize(model, data, exact=False)
    assert [one.contains(place) for one in (*fit.regions, *fit.ellipsoids)] == [True, False]


def test_ellipsoids_cover_beyond_the_rim_in_much_noise(newborn, cap):
    electrodes, rng = cap(24, coverage=0.45), np.random.default_rng(0)
    source = mfs.Dipoles([0.036, 0, -0.012], [1e-8, 0, -3e-9])
    model, field = (
        mfs.MFS(newborn, electrodes, accuracy=0.2),
        mfs.SphereSeries(newborn, electrodes).potentials(source),
    )
    fits = [mfs.tune(model, noisy(field, 0.3, rng), source) for _ in range(80)]
    covered = np.array([fit.ellipsoids[0].contains(source.positions[0]) for fit in fits])
    held = np.array([any("held at" in flag for flag in fit.flags) for fit in fits])
    assert covered.mean() >= 0.9
    assert held.sum() >= 5 and covered[held].mean() >= 0.8


def test_exact_takes_only_a_truth_value(model, data):
    with pytest.raises(mfs.InputError, match="exact is 'skull'"):
        mfs.localize(model, data, exact="skull")


def test_files_and_the_report_give_the_region_and_its_cause(model, data, tmp_path):
    fit = mfs.localize(model, data, exact=False, noise_cov=(0.02 * data.std()) ** 2)
    (region,) = fit.regions
    for name in ("a.csv", "a.json"):
        mfs.write_dipoles(tmp_path / name, fit)
    write_report(tmp_path / "a.html", model, fit, shifts=np.zeros((2, 1, 3)))
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (float(row["region95_m"]), row["region_due_to"]) == (region.semi_axes.max(), "template")
    assert float(row["radius95_m"]) == fit.ellipsoids[0].semi_axes.max()
    (stored,) = json.loads((tmp_path / "a.json").read_text())["fits"]
    assert stored["dipoles"][0]["region95"]["shares"] == region.shares
    assert stored["noise"] == fit.noise == "the given covariance"
    page = (tmp_path / "a.html").read_text()
    assert page.index("own MRI") < page.index("<img") and "taken from the given covariance" in page


@pytest.mark.parametrize(("flags", "cause"), [([], "the noise"), (["--no-exact"], "the template")])
def test_the_command_says_what_a_region_is_due_to(model, data, tmp_path, capsys, flags, cause):
    np.savetxt(tmp_path / "cap.txt", model.electrodes.positions)
    np.save(tmp_path / "data.npy", data)
    head = "localize --spheres 0.05 0.054 0.06 --conductivities 0.33 0.04 0.33 --solver series"
    files = {"--electrodes": "cap.txt", "--recording": "data.npy", "-o": "a.csv"}
    paths = [word for flag, name in files.items() for word in (flag, str(tmp_path / name))]
    assert main([*head.split(), *paths, *flags]) == 0
    assert f"Its largest cause is {cause}" in capsys.readouterr().out


def test_the_study_learns_allowances_that_are_known():
    rng, rows, where = np.random.default_rng(0), [], {"eccentricity": 0.7, "growth": 1.2}
    sizes = {
        "extent": (0.01, 0.02),
        "tissues": (0.03, 0.04),
        "tissues without EEG": (0.02, 0.02),
        "template": (0.08, 0.06),
    }
    for model in ("tissues", "three layers", "three layers, MEG", "template"):
        deviations = np.sqrt(allowances.added(model, where, sizes, 0.0).diagonal())
        for score in np.resize([-1.5, -0.4, 0.4, 1.2], 2000):
            a, b, r = deviations * rng.standard_normal(3) + [
                0,
                0,
                0.01 * 0.7 * score * ("MEG" not in model),
            ]
            row = {"model": model, "log2_skull": score, **where, "a": a, "b": b, "r": r}
            rows.append(row | {first + second: 0.0 for first in "abr" for second in "abr"})
    skull, *others = allowances.learnt(rows)
    assert skull["along"] == pytest.approx(0.01, rel=0.2)
    for row in others:
        np.testing.assert_allclose([row["across"], row["along"]], sizes[row["cause"]], rtol=0.2)


@pytest.mark.slow
def test_the_median_nerve_gives_one_dipole_near_the_left_central_sulcus(shared):
    rows = [*regions.median_nerve(has_covariance=False, shared=shared, seed=0)]
    assert set(column(rows, "count")) == {1}
    places = np.column_stack([column(rows, axis) for axis in "xyz"])
    distances = np.linalg.norm(places - [-38, -25, 52], axis=1)
    # The widest window reaches back into the brainstem's response, and is only held to its region.
    assert distances[column(rows, "samples") <= 10].max() < 20
    assert (distances < column(rows, "semi_axis_mm")).all()


@pytest.mark.slow
def test_epochs_without_a_response_give_no_confident_dipole(shared):
    assert column([*regions.no_response(maps=20, shared=shared, seed=0)], "confident").sum() <= 1
