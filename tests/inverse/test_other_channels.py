import json

import mne
import numpy as np
import pytest

from fem_reference import FEM, Hybrid
from mfs_eeg import (
    MFS,
    Coils,
    Contacts,
    Dipoles,
    Electrodes,
    Head,
    InputError,
    SphereSeries,
    localize,
    plot,
    read_electrodes,
    skull_shifts,
    track,
    tune,
    write_dipoles,
)
from mfs_eeg.base.arrays import lengths, tangents, unit
from mfs_eeg.comparison.mne_bem import mne_bem
from mfs_eeg.forward.protocol import superpose
from mfs_eeg.geometry.subdivision import spiral
from studies.heads import newborn
from studies.other_channels import pairs, pairs_summed_up
from studies.peers import meshes
from tests.support import errors_mm, lumpy, noisy, relative

HEAD = Head.spheres([0.050, 0.054, 0.060], [0.33, 0.04, 0.33])
CAP, RAYS = Electrodes.on_sphere(32, 0.060, coverage=0.6), spiral(40, 0.5)
MAGS = Coils.magnetometers(0.08 * RAYS, RAYS)
GRADS = Coils.gradiometers(0.08 * RAYS, RAYS, 0.015 * tangents(RAYS)[0])
COILS = Coils(
    *(
        np.vstack([np.repeat(first, 2, axis=1) * share, second])
        for first, second, share in (
            (MAGS.points, GRADS.points, 1),
            (MAGS.normals, GRADS.normals, 1),
            (MAGS.weights, GRADS.weights, 0.5),
        )
    )
)
SHAFTS = Contacts(
    (spiral(8, 0.5)[:, None] * np.linspace(0.018, 0.048, 7)[:, None]).reshape(-1, 3),
    [f"{shaft}{number}" for shaft in "ABCDEFGH" for number in range(1, 8)],
)
ONE = Dipoles([0.02, -0.012, 0.028], [1e-8, 2e-8, 1e-8])
TWO = Dipoles([*ONE.positions, [-0.022, 0.01, 0.025]], [*ONE.moments, [0, 2e-8, -1e-8]])
EXACT = SphereSeries(HEAD, CAP)


@pytest.fixture(scope="module")
def model():
    return MFS(HEAD, CAP, accuracy=0.3)


def magnetic(dipoles, coils=COILS, solver=EXACT):
    return superpose(solver.meg_leadfield(coils, dipoles.positions), dipoles)


def implanted(dipoles):
    return superpose(EXACT.ieeg_leadfield(SHAFTS, dipoles.positions, reference="scalp"), dipoles)


def covers(fit, truth):
    regions = fit.ellipsoids
    is_sharp = len(regions) == len(truth) and all(r.semi_axes.max() < 0.015 for r in regions)
    return is_sharp and all(any(r.contains(p) for r in regions) for p in truth.positions)


def with_noise(values, levels, seed=0):
    rng, parts = np.random.default_rng(seed), np.split(values, len(levels))
    return np.concatenate(
        [noisy(part, level, rng) for part, level in zip(parts, levels, strict=True)]
    )


@pytest.mark.parametrize("noise", [0, 0.05])
def test_megs_radial_direction_is_unknown_and_not_huge(model, noise):
    fit = localize(model, with_noise(magnetic(TWO), [noise] * 2), channels=COILS)
    assert (fit.origins, fit.confident, fit.cauchy) == (("scan", "scan"), True, None)
    assert errors_mm(fit.dipoles, TWO).max() < 0.05 + 30 * noise
    order = np.argsort(-fit.dipoles.positions[:, 0])
    radial = unit(TWO.positions)
    assert np.abs((fit.unseen[order] * radial).sum(axis=1)).min() > 0.99
    seen = TWO.moments - (TWO.moments * radial).sum(axis=1, keepdims=True) * radial
    assert relative(fit.dipoles.moments[order], seen) < 0.01 + 2 * noise
    assert "unknown" in repr(fit)
    assert fit.to_mne().conf["qtrans"].max() < 1e-8


def test_a_weak_direction_is_fitted_where_the_data_fix_it():
    head = Head.from_surfaces(lumpy()[:1], [0.3])
    source = Dipoles(ONE.positions, 2e-8 * unit(ONE.positions) + [0, 2e-8, 0])
    data, model = magnetic(source, MAGS, MFS(head, accuracy=0.8)), MFS(head, accuracy=0.4)
    clear = localize(model, with_noise(data, [0.002]), channels=MAGS)
    assert not clear.unseen.any()
    assert relative(clear.dipoles.moments, source.moments) < 0.1
    blurred = localize(
        model, with_noise(data, [0.3]), 1, channels=MAGS, noise_cov=(0.3 * data.std()) ** 2
    )
    assert blurred.unseen.any()
    assert lengths(blurred.dipoles.moments) < 1.5 * lengths(source.moments)
    assert blurred.ellipsoids[0].contains(source.positions[0])


def test_a_noisy_kind_of_channel_counts_little_without_a_covariance(model):
    data = with_noise(magnetic(ONE), [1.0, 0.01])
    known = localize(model, data[40:], channels=GRADS)
    fit = localize(model, data, 1, channels=COILS)
    assert errors_mm(fit.dipoles, known.dipoles) < 0.03
    assert fit.ellipsoids[0].volume == pytest.approx(known.ellipsoids[0].volume, rel=0.5)


def test_contacts_in_any_reference_and_in_pairs(model):
    values = with_noise(implanted(TWO), [0.02])
    plain = localize(model, values, channels=SHAFTS)
    assert plain.confident and covers(plain, TWO)
    shifted = localize(model, values - values[3], channels=SHAFTS)
    assert errors_mm(shifted.dipoles, plain.dipoles).max() < 1e-3
    rows = [k for k in range(len(SHAFTS)) if k % 7 < 6]
    names = [f"{SHAFTS.names[k]}-{SHAFTS.names[k + 1][k % 2 :]}" for k in rows]
    paired = localize(model, -np.diff(values)[rows], channels=SHAFTS, names=names)
    assert len(paired.names) == 48 and covers(paired, TWO)


@pytest.mark.filterwarnings("ignore:The fit is doubtful")
def test_one_shaft_cannot_tell_on_which_side_a_source_lies(model):
    shaft = Contacts(np.linspace(-0.02, 0.03, 14)[:, None] * [0, 0, 1] + [1e-3, 0, 0])
    source = Dipoles([0.008, 0, 0.01], [1e-8, 0, 1e-8])
    data = noisy(
        superpose(EXACT.ieeg_leadfield(shaft, source.positions), source),
        0.03,
        np.random.default_rng(0),
    )
    fit = localize(model, data, 1, channels=shaft)
    assert not fit.confident
    assert np.hypot(
        fit.dipoles.positions[0, 0] - 1e-3, fit.dipoles.positions[0, 1]
    ) == pytest.approx(0.007, abs=0.001)


@pytest.mark.slow
def test_all_kinds_together_see_more_than_each(model, tmp_path):
    rng, clean = (
        np.random.default_rng(1),
        (EXACT.potentials(ONE), magnetic(ONE, MAGS), implanted(ONE)),
    )
    data, channels = [noisy(part, 0.1, rng) for part in clean], ["eeg", MAGS, SHAFTS]
    variances = [np.full(len(part), (0.1 * part.std()) ** 2) for part in clean]
    fit = localize(
        model, np.concatenate(data), channels=channels, noise_cov=np.concatenate(variances)
    )
    assert fit.confident and not fit.unseen.any() and fit.ellipsoids[0].contains(ONE.positions[0])
    for values, variance, kind in zip(data, variances, channels, strict=True):
        alone = tune(model, values, ONE, channels=kind, noise_cov=variance)
        assert alone.origins == ("given",)
        assert fit.ellipsoids[0].volume < alone.ellipsoids[0].volume
    plot.write_report(tmp_path / "a.html", model, fit, shifts=np.zeros((2, 1, 3)))
    page = (tmp_path / "a.html").read_text()
    assert "<td>scan</td>" in page and page.count("RMS data") == 3 and "(fT)" in page


def test_meg_does_not_follow_the_skull_and_pins_it(model, tmp_path):
    wrong = model.with_conductivities({"skull": 0.02})
    data = with_noise(
        np.r_[EXACT.potentials(ONE), magnetic(ONE, MAGS.select(slice(32)))], [0.05, 0.02]
    )
    coils = MAGS.select(slice(32))
    alone = localize(wrong, data[32:], channels=coils)
    assert lengths(skull_shifts(wrong, alone)).max() < 2e-5
    write_dipoles(tmp_path / "a.json", alone)
    (stored,) = json.loads((tmp_path / "a.json").read_text())["fits"][0]["dipoles"]
    assert (stored["initial_from"], stored["moment_unknown_along"]) == (
        "scan",
        alone.unseen[0].tolist(),
    )
    eeg, both = (
        localize(wrong, values, channels=channels, uncertain={"skull": 2.0}).conductivities["skull"]
        for values, channels in ((data[:32], None), (data, ["eeg", coils]))
    )
    assert both.low < 0.04 < both.high
    assert np.log(both.high / both.low) < 0.5 * np.log(eeg.high / eeg.low)


@pytest.mark.parametrize(("sensors", "field"), [(COILS, magnetic), (SHAFTS, implanted)])
def test_track_follows_a_jumping_source(model, sensors, field):
    sources = [Dipoles(*one) for one in zip(TWO.positions, TWO.moments, strict=True)]
    data = np.column_stack([field(sources[0]), np.zeros(len(sensors)), field(sources[1])])
    first, silent, last = track(model, data, channels=sensors)
    assert not len(silent.dipoles)
    assert max(errors_mm(first.dipoles, sources[0]), errors_mm(last.dipoles, sources[1])) < 0.05


@pytest.mark.filterwarnings("ignore:The fit is doubtful")
@pytest.mark.parametrize(("sensors", "size"), [(MAGS, 1e-13), (SHAFTS, 1e-5)])
def test_noise_gives_no_confident_dipole(model, sensors, size):
    samples = size * np.random.default_rng(0).standard_normal((2, len(sensors)))
    assert not any(localize(model, sample, channels=sensors).confident for sample in samples)


def test_a_recording_without_eeg_is_fitted_as_it_is(model):
    info = mne.create_info(list(SHAFTS.names), 1000.0, "seeg")
    places = dict(zip(SHAFTS.names, SHAFTS.positions - [0, 0.01, 0], strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    evoked, trans = mne.EvokedArray(implanted(ONE)[:, None], info), np.eye(4)
    trans[1, 3], evoked.info["bads"], evoked.data[0] = 0.01, ["A1"], 1.0
    fit = localize(model, evoked, trans=trans)
    np.testing.assert_allclose(fit.to_mne().pos, ONE.positions - [0, 0.01, 0], atol=5e-5)
    with pytest.raises(InputError, match="no channel of type mag or grad, only seeg"):
        localize(model, evoked, channels="meg")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"channels": "emg"}, "channels has 'emg'"),
        ({"channels": "meg"}, "Give Coils as channels"),
        ({"channels": COILS}, "40 rows, but there are 80 sensors"),
        ({"channels": MAGS, "cap_error": 0.003}, "concern the EEG"),
        ({"channels": MAGS, "unit": "uV"}, "no voltage"),
    ],
)
def test_wrong_requests_are_refused(model, keywords, message):
    with pytest.raises(InputError, match=message):
        localize(model, magnetic(ONE, MAGS), **keywords)


def test_femtotesla_are_named(model):
    with pytest.warns(UserWarning, match="fT"):
        localize(model, 1e15 * magnetic(ONE, MAGS), channels=MAGS)


@pytest.mark.slow
def test_pairs_in_contacts_are_counted_and_near_their_bound():
    found = pairs_summed_up(
        list(pairs(name="contacts in spheres", accuracy=0.4, trials=20, shared="", seed=3))
    )
    assert found["count_right"] >= 90 and found["over_bound"] <= 1.3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mfs_eeg.AccuracyWarning")
def test_real_meg_agrees_with_mne_and_needs_its_transform(sample):
    averages = mne.read_evokeds(
        sample.folder / "test-ave.fif.gz", baseline=(None, 0), verbose="error"
    )
    evoked = next(one for one in averages if one.comment == "Left visual").crop(0.16, 0.175)
    shell = Head.from_surfaces([sample.head.brain], [0.3])
    bem = mne_bem(meshes(shell), [0.3])
    theirs = mne.fit_dipole(
        evoked.copy().pick("meg"), sample.cov, bem, sample.trans, verbose="error"
    )[0]
    model = MFS(sample.head, read_electrodes(evoked, trans=sample.trans))
    ours = track(model, evoked, noise_cov=sample.cov, channels="meg").to_mne()
    well = theirs.gof > 30
    assert well.any()
    assert ((lengths(ours.pos - theirs.pos) < 0.003) | (ours.gof > theirs.gof))[well].all()
    assert (ours.amplitude < 1.5 * theirs.amplitude)[well].all()
    assert set(localize(model, evoked, 1, noise_cov=sample.cov).channels.kinds) == {"eeg"}
    with pytest.raises(InputError, match="head-to-MRI transform"):
        localize(MFS(sample.head, accuracy=0.1), evoked, channels="meg")


def test_a_contact_in_the_scalp_does_no_harm_if_it_is_not_fitted(model):
    names = [*SHAFTS.names, "X1", "Y1"]
    info = mne.create_info(names, 1000.0, ["seeg"] * (len(SHAFTS) + 1) + ["ecog"])
    places = dict(zip(names, [*SHAFTS.positions, [0, 0, 0.06], [0, 0.06, 0]], strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    evoked = mne.EvokedArray(np.r_[implanted(ONE), 0, 0][:, None], info)
    assert errors_mm(localize(model, evoked, channels="seeg", bads=["X1"]).dipoles, ONE) < 0.05
    with pytest.raises(InputError, match=r"Y1 \(10 mm\)"):
        localize(model, evoked, bads=["X1"])


@pytest.mark.slow
@pytest.mark.parametrize("solver", [Hybrid, FEM])
def test_the_other_solvers_fit_a_mix(solver):
    model = solver(newborn(fontanel=0.04), accuracy=0.15)
    data = np.r_[with_noise(magnetic(ONE, MAGS), [0.02]), with_noise(implanted(ONE), [0.02])]
    assert errors_mm(localize(model, data, 1, channels=[MAGS, SHAFTS]).dipoles, ONE) < 0.5


@pytest.mark.parametrize("skull", [0.015, 0.1])
def test_a_wrong_skull_does_not_part_the_eeg_from_the_meg(model, skull):
    subject = SphereSeries(Head.spheres([0.050, 0.054, 0.060], [0.33, skull, 0.33]), CAP)
    parts = subject.potentials(ONE), *np.split(magnetic(ONE), 2)
    deviations = np.concatenate([np.full(len(one), 0.02 * one.std()) for one in parts])
    data = np.concatenate(parts) + deviations * np.random.default_rng(0).standard_normal(112)
    fit = localize(model, data, channels=["eeg", COILS], noise_cov=deviations**2, exact=False)
    assert len(fit.dipoles) == 1 and errors_mm(fit.dipoles, ONE) < 1
