import gzip
import tempfile

import mne
import numpy as np
import pytest

from mfs_eeg import Electrodes, InputError
from mfs_eeg.io.recordings.matching import as_recording
from mfs_eeg.io.sources import read_sources

CAP = Electrodes(np.eye(3), ["Cz", "T7", "T8"])
VALUES = np.array([[1.5, 2.5], [3.5, 4.5], [5.5, -6.5]])


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("time,T8,cz,T7\n0.1,5.5,1.5,3.5\n0.2,-6.5,2.5,4.5\n", [0.1, 0.2]),
        ("Subject 3\nTime (ms);Cz;T7;T8\n100;1,5;3,5;5,5\n200;2,5;4,5;-6,5\n", [0.1, 0.2]),
        ("t,Cz,T7,T8,note\nms,mV,V,V,-\n1,1500,3.5,5.5,go\n2,2500,4.5,-6.5,\n", [0.001, 0.002]),
        ("T7,3.5,4.5\nCz,1.5,2.5\nT8,5.5,-6.5\n", [0, 1]),
        ("time,0.1,0.2\nT7,3.5,4.5\nCz,1.5,2.5\nT8,5.5,-6.5\n", [0.1, 0.2]),
        ("name,first,second\nT7,3.5,4.5\nCz,1.5,2.5\nT8,5.5,-6.5\n", [0, 1]),
        ("1.5 2.5\n3.5 4.5\n5.5 -6.5\n", [0, 1]),
    ],
)
def test_tables_in_either_direction(tmp_path, text, times):
    (tmp_path / "a.csv").write_text(text)
    recording = as_recording(CAP, tmp_path / "a.csv")
    np.testing.assert_array_equal(recording.values, recording.channels.derivation @ VALUES)
    np.testing.assert_allclose(recording.times, times)


def test_npy_raw_and_evoked_files(tmp_path):
    info = mne.create_info(list(CAP.names), 100.0, "eeg")
    np.save(tmp_path / "a.npy", VALUES)
    mne.io.RawArray(VALUES, info, verbose="error").save(tmp_path / "a_raw.fif", verbose="error")
    mne.EvokedArray(VALUES, info).save(tmp_path / "a-ave.fif", verbose="error")
    for name in ("a.npy", "a_raw.fif", "a-ave.fif"):
        np.testing.assert_allclose(as_recording(CAP, tmp_path / name).values, VALUES)


def test_channels_without_an_electrode_are_reported_and_foreign_names_refused():
    with pytest.warns(UserWarning, match="EOG have no electrode"):
        assert as_recording(CAP, VALUES, names=["T8", "EOG", "Cz"]).channels.names == ("T8", "Cz")
    with pytest.raises(InputError, match="same names"):
        as_recording(CAP, VALUES, names=["a", "b", "c"])


@pytest.mark.slow
def test_a_file_of_several_averages_lists_them(sample):
    with pytest.raises(InputError, match=r"'Left Auditory'.*--condition"):
        as_recording(CAP, sample.folder / "test-ave.fif.gz")


@pytest.mark.parametrize(("unit", "scale"), [("m", 1), ("cm", 100), ("mm", 1000)])
def test_the_unit_of_sources_follows_from_the_head(tmp_path, newborn, unit, scale):
    points = 0.03 * np.vstack([np.eye(3), -np.eye(3)])
    np.savetxt(tmp_path / "a.txt", scale * points)
    read, taken = read_sources(tmp_path / "a.txt", newborn.scalp)
    assert taken == unit
    np.testing.assert_allclose(read, points)


@pytest.mark.parametrize("has_room", [True, False])
def test_a_compressed_average_is_unpacked_once_if_there_is_room(tmp_path, monkeypatch, has_room):
    info = mne.create_info(list(CAP.names), 100.0, "eeg")
    mne.EvokedArray(VALUES, info).save(tmp_path / "a-ave.fif.gz", verbose="error")
    scratch, jumps, seek = tmp_path / "scratch", [], gzip.GzipFile.seek
    if has_room:
        scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr(gzip.GzipFile, "seek", lambda *given: jumps.append(given) or seek(*given))
    np.testing.assert_allclose(as_recording(CAP, tmp_path / "a-ave.fif.gz").values, VALUES)
    assert bool(jumps) != has_room
    assert not list(scratch.glob("*"))


def test_compressed_files_may_be_continuous_or_cut_short(tmp_path):
    info, path = mne.create_info(list(CAP.names), 100.0, "eeg"), tmp_path / "a_raw.fif.gz"
    mne.io.RawArray(VALUES, info, verbose="error").save(path, verbose="error")
    np.testing.assert_allclose(as_recording(CAP, path).values, VALUES)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=r"a_raw\.fif\.gz.*whole"):
        as_recording(CAP, path)
