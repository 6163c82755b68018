"""Marked events. The series simulates the spikes, and the MFS fits them."""

import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest

import mfs_eeg as mfs
from mfs_eeg import AccuracyWarning, InputError, plot
from mfs_eeg.io.recordings.formats import open_recording
from mfs_eeg.io.recordings.markers import find_markers
from mfs_eeg.io.recordings.request import Request
from tests.io import caps

RATE = 200.0
LEFT = mfs.Dipoles([-0.028, 0.005, 0.025], [-6e-8, 0, 3e-8])
RIGHT = mfs.Dipoles([0.02, -0.02, 0.03], [0, 6e-8, 2e-8])


@pytest.fixture(scope="module")
def series(newborn, cap):
    return mfs.SphereSeries(newborn, cap(32))


@pytest.fixture(scope="module")
def model(newborn, series):
    return mfs.MFS(newborn, series.electrodes, accuracy=0.3)


def simulated(series, spikes, seconds=20, noise=1e-6, first_samp=0, name="spike"):
    """Return a Raw with a marked spike of a source at each of the times in `spikes`."""
    times = np.arange(round(seconds * RATE)) / RATE
    data = noise * np.random.default_rng(0).standard_normal((len(series.electrodes), len(times)))
    for onset, source in spikes.items():
        data += np.outer(series.potentials(source), np.exp(-(((times - onset) / 0.015) ** 2)))
    info = mne.create_info(list(series.electrodes.names), RATE, "eeg")
    raw = mne.io.RawArray(data, info, first_samp, verbose="error")
    return raw.set_annotations(mne.Annotations(list(spikes), 0.0, name))


def error_mm(fit, source):
    return 1e3 * np.linalg.norm(fit.dipoles.positions[0] - source.positions[0])


def test_each_event_is_fitted_at_its_own_time(model, series, tmp_path):
    spikes = {9.0: RIGHT, 3.0: LEFT, 15.5: LEFT}
    raw = simulated(series, spikes)
    before = raw.get_data()
    fits = mfs.localize_events(model, raw, "Spike")
    assert fits.onsets.tolist() == [3.0, 9.0, 15.5]
    for onset, fit in zip(fits.onsets, fits, strict=True):
        assert fit.confident
        assert error_mm(fit, spikes[onset]) < 2
        assert fit.times == pytest.approx(onset + np.arange(-2, 3) / RATE)
        assert "between the events" in fit.noise
        assert (fit.provenance.condition, fit.provenance.baseline) == ("Spike", (-0.3, -0.1))
    mfs.write_dipoles(tmp_path / "spikes.csv", fits)
    table = np.genfromtxt(tmp_path / "spikes.csv", delimiter=",", names=True)
    assert table["time_s"] == pytest.approx(fits.onsets)
    assert fits.to_mne().times == pytest.approx(fits.onsets)
    assert np.array_equal(raw.get_data(), before)


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize("kind", ["annotation", "code", "times", "file"])
def test_markers_count_from_the_first_sample_of_a_cropped_recording(
    model, series, date, kind, tmp_path
):
    raw = simulated(series, {1.0: RIGHT, 8.0: LEFT}, first_samp=777)
    pulses = np.zeros((1, raw.n_times))
    pulses[0, [200, 1600, 2500]] = 5, 5, 6
    stim = mne.io.RawArray(pulses, mne.create_info(["STI 014"], RATE, "stim"), 777, verbose="error")
    raw.add_channels([stim]).set_meas_date(date).crop(2.5)
    if kind == "file":
        raw.save(tmp_path / "x_raw.fif", verbose="error")
        raw = tmp_path / "x_raw.fif"
    events = {"annotation": "spike", "code": 5, "times": [5.5], "file": "5"}[kind]
    (fit,) = fits = mfs.localize_events(model, raw, events)
    assert fits.onsets.tolist() == [5.5]
    assert error_mm(fit, LEFT) < 2


def test_a_bad_event_costs_one_fit_and_all_make_one_warning(model, series):
    first = simulated(series, dict.fromkeys([0.0, 0.2, 3.0, 6.0, 9.0, 12.0], LEFT), seconds=15)
    first.annotations.append(5.5, 1.0, "BAD_muscle")
    first[3, 1800] = np.nan
    first[:, 2300:2500] = 0.0
    second = simulated(series, {0.15: RIGHT, 4.0: RIGHT, 4.995: RIGHT}, seconds=5)
    second[:, :] = second.get_data() + 1e-3 * np.arange(32)[:, None]
    raw = mne.concatenate_raws([first, second], verbose="error")
    with pytest.warns(AccuracyWarning, match="7 of 9 events have no dipole") as caught:
        fits = mfs.localize_events(model, raw, "spike")
    assert len(caught) == 1
    reasons = ["window", "baseline", None, "BAD_muscle", "NaN", "flat", "boundary", None, "window"]
    for fit, reason in zip(fits, reasons, strict=True):
        assert fit.confident if reason is None else reason in fit.flags[0]
        assert len(fit.dipoles) == (reason is None)
    assert error_mm(fits[2], LEFT) < 2
    assert error_mm(fits[7], RIGHT) < 2
    with pytest.warns(AccuracyWarning, match="leaves out 7 of 9"):
        assert mfs.localize_events(model, raw, "spike", average=True).averaged.tolist() == [3, 19]


def test_offsets_and_drifts_do_not_move_the_dipoles(model, series):
    raw, rng = simulated(series, dict.fromkeys([4.0, 9.0, 14.0], LEFT)), np.random.default_rng(1)
    offsets, slopes = rng.standard_normal((2, 32, 1))
    raw[:, :] = raw.get_data() + 1e-3 * offsets + 1e-4 * slopes * raw.times
    assert all(error_mm(fit, LEFT) < 2 for fit in mfs.localize_events(model, raw, "spike"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mfs.localize_events(model, raw, [4.0], baseline=None)
    assert any("offsets are fitted as sources" in str(one.message) for one in caught)


@pytest.mark.parametrize("noise", [{}, {"noise_from": "trials"}, {"noise_cov": np.full(32, 1e-12)}])
def test_the_noise_of_an_average_is_scaled_to_it(model, series, noise):
    raw = simulated(series, dict.fromkeys(np.arange(1.0, 17), LEFT))
    (fit,) = fits = mfs.localize_events(model, raw, "spike", average=True, **noise)
    assert (fits.onsets.tolist(), len(fits.averaged)) == ([0], 16)
    assert fit.peak_times == pytest.approx([0])
    assert error_mm(fit, LEFT) < 0.7
    assert "16" in fit.noise
    assert 1 / np.linalg.svd(fit.statistics.whitening.matrix)[1][15] == pytest.approx(
        2.5e-7, rel=0.2
    )


def test_the_noise_holds_neither_events_nor_bad_time(model, series):
    raw = simulated(series, dict.fromkeys([3.0, 6.0], LEFT), name="BAD_spike")
    raw[:, 2000:2400] = 100 * raw.get_data()[:, 2000:2400]
    raw.annotations.append([10.0, 13.0], [2.0, 6.0], ["bad", "quiet"])
    for origin, words in [("auto", "events"), ("quiet", "'quiet'"), ((2, 18), "2 to 18 s")]:
        fit = mfs.localize_events(model, raw, "BAD_spike", noise_from=origin)[0]
        assert fit.noise.endswith(words)
        assert 1 / np.linalg.svd(fit.statistics.whitening.matrix)[1].min() < 1.5e-6


def test_an_open_window_takes_in_the_whole_annotation(model, series):
    raw = simulated(series, {3.0: LEFT, 8.0: RIGHT})
    raw.set_annotations(mne.Annotations([2.95, 7.9], [0.1, 0.15], "Comment/spike"))
    fits = mfs.localize_events(model, raw, "spike", window=(None, None))
    assert [len(fit.times) for fit in fits] == [20, 30]
    assert [fit.peak_times[0] for fit in fits] == pytest.approx([3.0, 8.0])
    with pytest.warns(AccuracyWarning, match=r"give window=\(0, None\)"):
        mfs.localize_events(model, raw, "spike")


def test_a_dead_channel_is_named_once(model, series):
    raw = simulated(series, {3.0: LEFT, 8.0: LEFT})
    row = int(np.abs(series.potentials(LEFT)).argmax())
    raw[row, :] = 0.0
    with pytest.warns(
        AccuracyWarning, match=rf"^Channels {raw.ch_names[row]} \(2\) were"
    ) as caught:
        fits = mfs.localize_events(model, raw, "spike")
    assert len(caught) == 1
    assert all(error_mm(fit, LEFT) < 2 for fit in fits)


def test_a_channel_of_nan_can_be_left_out_as_the_message_says(model, series):
    raw = simulated(series, {3.0: LEFT})
    raw[4, :] = np.nan
    with pytest.raises(InputError, match=f"channels {raw.ch_names[4]} hold NaN.*in bads"):
        mfs.localize_events(model, raw, "spike")
    assert mfs.localize_events(model, raw, "spike", bads=[raw.ch_names[4]])[0].confident


def test_the_keywords_of_localize_are_passed_on(model, series):
    pair = mfs.Dipoles([[-0.028, 0, 0.02], [0.028, 0, 0.02]], [[0, 6e-8, 0], [0, 0, 6e-8]])
    (fit,) = mfs.localize_events(model, simulated(series, {3.0: pair}), "spike", mirrored=True)
    assert np.sort(fit.dipoles.positions[:, 0]) == pytest.approx([-0.028, 0.028], abs=2e-3)


def test_the_events_of_egi_files_are_those_that_mne_reads(shared):
    path = shared / "data" / "users" / "mne_python" / "test_egi.raw"
    raw = mne.io.read_raw_egi(path, verbose="error")
    for code in ("TRSP", "XXX1"):
        samples, _ = find_markers(open_recording(path, Request()), code)
        assert samples.tolist() == np.flatnonzero(raw.get_data(code)[0]).tolist()


@pytest.mark.slow
def test_spikes_in_a_preterm_recording_form_their_clusters(shared, newborn):
    path = shared / "data" / "users" / "preterm_eeg" / "eeg_burst_eg.edf"
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error").pick(range(19))
    names = [name.removeprefix("EEG ").removesuffix("-Ref") for name in raw.ch_names]
    cap = mfs.fit_cap(mfs.read_electrodes(caps.NAME), newborn)
    cap = mfs.Electrodes(cap.positions[[cap.names.index(name) for name in names]], names)
    series, sources = mfs.SphereSeries(newborn, cap), [LEFT.scaled(2), RIGHT.scaled(2)]
    onsets = np.arange(5.0, 205, 5)
    for k, onset in enumerate(onsets):
        course = np.exp(-(((raw.times - onset) / 0.015) ** 2))
        raw[:, :] = raw.get_data() + np.outer(series.potentials(sources[k % 2]), course)
    raw.set_annotations(mne.Annotations(onsets, 0.0, "spike"))
    with pytest.warns(AccuracyWarning):  # Some of the spikes fall into bursts.
        fits = mfs.localize_events(mfs.MFS(newborn, cap, accuracy=0.3), raw, "spike", exact=False)
    clusters = sorted(fits.clusters(), key=lambda cluster: cluster.position[0])
    for parity, (cluster, source) in enumerate(zip(clusters, sources, strict=True)):
        assert len(cluster.members) >= 16
        assert set(cluster.members % 2) == {parity}
        assert np.linalg.norm(cluster.position - source.positions[0]) < 3e-3
    held = [fit.regions[0].contains(sources[k % 2].positions[0]) for k, fit in enumerate(fits)]
    assert np.mean(held) >= 0.9


def test_an_array_with_times_is_cut_too(model, series):
    raw = simulated(series, {3.0: LEFT})
    given = {"times": raw.times + 100, "names": raw.ch_names[::-1], "unit": "uV"}
    (fit,) = mfs.localize_events(model, 1e6 * raw.get_data()[::-1], [103.0], **given)
    assert error_mm(fit, LEFT) < 2


def test_events_cluster_by_place_without_the_doubtful_ones(model, series):
    stray = mfs.Dipoles([0.0, 0.035, 0.01], [0, 6e-8, 0])
    sources = [LEFT, RIGHT, LEFT, stray, LEFT.scaled(-1), RIGHT, LEFT]
    spikes = dict(zip([1.0, 3.0, 5.0, 7.0, 9.0, 11.0, 11.2], sources, strict=True))
    with pytest.warns(AccuracyWarning, match="another event lies in this one's baseline"):
        fits = mfs.localize_events(model, simulated(series, spikes), "spike")
    left, right = fits.clusters()
    assert (left.members.tolist(), right.members.tolist()) == ([0, 2, 4], [1, 5])
    assert left.position == pytest.approx(LEFT.positions[0], abs=1e-3)
    assert left.direction == pytest.approx(np.array([-2, 0, 1]) / 5**0.5, abs=0.03)
    assert 0 < left.spread < 2e-3
    assert fits.clusters(doubtful=True)[0].members.tolist() == [0, 2, 4, 6]
    fits[0] = replace(fits[0], flags=("the data hardly fix the position of dipole 0",))
    assert (fits.clusters()[0].members.tolist(), fits.clusters()[0].doubtful) == ([0, 2, 4], 1)
    assert (len(fits.clusters(min_events=1)), len(fits.clusters(0.1))) == (3, 1)
    labels = [text.get_text() for text in plot.event_views(model, fits).legends[0].texts]
    assert labels[0].startswith("cluster 1: 3 events, spread")
    assert labels[2:] == ["in no cluster: 1", "doubtful: 1"]
    with pytest.raises(InputError, match="millimetres"):
        fits.clusters(20)


@pytest.mark.parametrize(
    ("events", "keywords", "message"),
    [
        ("spikes", {}, r"no marker 'spikes'.*'spike' \(2\)"),
        (7, {}, "no marker '7'"),
        ([], {}, "list of times"),
        ([[600, 0, 1]], {}, "first_samp"),
        ([3000.0], {}, "None of the 1 events.*from 0 to 19.995 s"),
        ("spike", {"window": (-10, 10)}, "in seconds from the marker"),
        ("spike", {"window": (-100, 100)}, "milliseconds"),
        ("spike", {"window": (0.01, -0.01)}, "after its end"),
        ("spike", {"window": (0.1, None)}, "has no end"),
        ("spike", {"baseline": (None, 0)}, "no start"),
        ("spike", {"noise_from": "trials"}, "between them"),
        ("spike", {"noise_from": (2.9, 3.2)}, "too short"),
    ],
)
def test_bad_input_is_refused(model, series, events, keywords, message):
    with pytest.raises(InputError, match=message):
        mfs.localize_events(model, simulated(series, {3.0: LEFT, 8.0: LEFT}), events, **keywords)


def test_epochs_are_refused(model, series):
    epochs = mne.Epochs(simulated(series, {3.0: LEFT, 8.0: LEFT}), verbose="error")
    with pytest.raises(InputError, match="cut already"):
        mfs.localize_events(model, epochs, "spike")
