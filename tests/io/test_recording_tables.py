"""Recordings and noise covariances in tables, as programs and people write them."""

import numpy as np
import openpyxl
import pytest

from mfs_eeg import InputError
from mfs_eeg.io.recordings.formats import read_covariance, read_recording

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.array([[1.0, 2, 3], [2, 3, 5]])
TIMES = [0, 0.004, 0.008]


@pytest.fixture
def write(tmp_path):
    def written(text):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return tmp_path / "a.csv"

    return written


def table(label, stamps, names="Cz,Pz"):
    rows = (f"{stamp},{a:g},{b:g}" for stamp, (a, b) in zip(stamps, VALUES.T, strict=True))
    return "\n".join([f"{label},{names}", *rows])


@pytest.mark.parametrize(
    ("label", "stamps"),
    [
        *((label, [0, 4, 8]) for label in ("Time (msec)", "time_ms", "TimeMs", "Latency [ms]")),
        *((label, [0, 4, 8]) for label in ("ms", "t/ms", "Time in milliseconds", "Zeit (ms)")),
        *((label, TIMES) for label in ("Time [s]", "times", "Timestamp", "Seconds", "Time:250Hz")),
        ("", TIMES),
        ("Time (µs)", [0, 4000, 8000]),
        ("TimeStamp", ["12:33:05.090", "12:33:05.094", "12:33:05.098"]),
        ("when", ["2024-01-31T23:59:59.996Z", "2024-02-01T00:00:00Z", "2024-02-01T00:00:00.004Z"]),
        ("Time", [f"01/02/2024 1:33:05.00{k} PM" for k in (0, 4, 8)]),
        ("Time", [f"31-Jan-2024 12:33:05.00{k}" for k in (0, 4, 8)]),
        ("time", [f"0 days 00:00:00.00{k}" for k in (0, 4, 8)]),
        ("timestamps", [1700000000.1, 1700000000.104, 1700000000.108]),
        ("unix_time", [1700000000100, 1700000000104, 1700000000108]),
        (",Date,Sample,time", [f"{k},2024-01-31,{k},{t}" for k, t in enumerate(TIMES)]),
    ],
)
def test_a_column_of_times_gives_seconds(write, label, stamps):
    recording = read_recording(write(table(label, stamps)))
    assert (recording.names, recording.timed) == (("Cz", "Pz"), True)
    np.testing.assert_array_equal(recording.values, VALUES)
    np.testing.assert_allclose(recording.times, TIMES, atol=1e-12)


@pytest.mark.parametrize("label", ["", "Sample", "Index", "Unnamed: 0", "Time (samples)", "#"])
def test_a_column_that_counts_is_no_channel(write, label):
    recording = read_recording(write(table(label, [0, 1, 2])))
    assert (recording.names, recording.timed) == (("Cz", "Pz"), False)
    np.testing.assert_array_equal(recording.values, VALUES)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Time (ms) EEG Cz EEG Pz\n0 1 2\n4 2 3\n8 3 5", ("EEG Cz", "EEG Pz")),
        ("# time Cz Pz\n0 1 2\n0.004 2 3\n0.008 3 5", ("Cz", "Pz")),
        ("Rate,250\ntime,Cz,Pz\n0,1,2\n0.004,2,3\n0.008,3,5", ("Cz", "Pz")),
        ('"Cz" "Pz"\n"1" 1 2\n"2" 2 3\n"3" 3 5', ("Cz", "Pz")),
        ("condition,Cz,Pz\ngo,1,2\ngo,2,3\ngo,3,5", ("Cz", "Pz")),
        ("time\t0\t0.004\t0.008\t\nCz\t1\t2\t3\t\nPz\t2\t3\t5\t\n", ("Cz", "Pz")),
        (",0,1,2\nCz,1,2,3\nPz,2,3,5", ("Cz", "Pz")),
        ("Cz  1,0  2,0  3,0\nPz  2,0  3,0  5,0", ("Cz", "Pz")),
        ("time,7,9\n0,1,2\n0.004,2,3\n0.008,3,5", ("7", "9")),
        (",0,1,2\n0,1,2,3\n1,2,3,5", ()),
        ("12:00:00.000,1,2\n12:00:00.004,2,3\n12:00:00.008,3,5", ()),
    ],
)
def test_layouts(write, text, names):
    recording = read_recording(write(text))
    assert recording.names == names
    np.testing.assert_array_equal(recording.values, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        table("t", TIMES, "Cz (uV),Pz [µV]"),
        table("t", TIMES, "Cz_uV,Pz in microvolts"),
        table("t", TIMES, "Cz,Pz\ns,μV,uV"),
        table("t", TIMES, "Cz,Pz\nhh:mm:ss,uV,uV"),
        "Amplitudes in microvolts\n" + table("t", TIMES),
        "# unit: uV\n" + table("t", TIMES),
        "Channel,N1 (uV),P2 (uV),N2 (uV)\nCz,1,2,3\nPz,2,3,5",
    ],
)
def test_a_declared_unit_is_applied(write, text):
    recording = read_recording(write(text))
    assert recording.names == ("Cz", "Pz")
    np.testing.assert_allclose(recording.values, 1e-6 * VALUES)


def test_the_callers_unit_is_for_values_without_one(write):
    plain = write("Rejected at 100 uV\n" + table("t", TIMES))
    np.testing.assert_array_equal(read_recording(plain).values, VALUES)
    np.testing.assert_allclose(read_recording(plain, unit="nV").values, 1e-9 * VALUES)
    with pytest.warns(UserWarning, match="another unit than uV"):
        declared = read_recording(write(table("t", TIMES, "Cz (mV),Pz (mV)")), unit="uV")
    np.testing.assert_allclose(declared.values, 1e-3 * VALUES)


def test_times_too_far_apart_for_seconds(write):
    path = write(table("Time", [0, 4, 8]))
    with pytest.warns(UserWarning, match="'Time'.*milliseconds.*--time-unit"):
        assert read_recording(path).times.tolist() == TIMES
    assert read_recording(path, time_unit="ms").times.tolist() == TIMES
    assert read_recording(path, time_unit="s").times.tolist() == [0, 4, 8]


def test_times_that_cannot_be_read_are_named(write):
    with pytest.warns(UserWarning, match="'0 ms', are not understood"):
        recording = read_recording(write(table("time", ["0 ms", "4 ms", "8 ms"])))
    assert (recording.names, recording.timed) == (("Cz", "Pz"), False)


def test_a_window_in_the_wrong_unit_is_explained(write):
    with pytest.raises(InputError, match=r"for 4 milliseconds, 0\.004"):
        read_recording(write(table("t", TIMES)), window=(4, 8))
    with pytest.raises(InputError, match="has no times"):
        read_recording(write("1 2 3\n4 5 6"), window=(0.1, 0.2))


def test_the_epochs_of_a_data_frame_are_averaged(write):
    rows = [
        f"{3 * epoch + k},{time},{name},{epoch},{gain * VALUES[0, k]},{gain * VALUES[1, k]}"
        for epoch, (name, gain) in enumerate([("go/left", 1), ("stop", 8), ("go/right", 3)])
        for k, time in enumerate(TIMES)
    ]
    path = write("\n".join([",time,condition,epoch,Cz,Pz", *rows]))
    for condition, gain, count in [(None, 4, 3), ("go", 2, 2), ("Stop", 8, 1)]:
        recording = read_recording(path, condition)
        np.testing.assert_allclose(recording.values, 1e-6 * gain * VALUES)
        assert (recording.averaged, recording.times.tolist()) == (count, TIMES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,channel,ch_type,value\n0,Cz,eeg,1\n0,Pz,eeg,2", "long format"),
        ("time,Cz,Pz\n0,1,2,7\n1,2,3,7", "names 3 columns, but the rows have 4"),
        (table("time", [0, 0.2, 0.1]), "do not increase"),
        ("bin,t,Cz\na,0,1\na,0.1,1\nb,0,2\nb,0.1,2", "'a', 'b'.*--condition"),
    ],
)
def test_an_unclear_table_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_recording(write(text))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["ERP (µV)"], ["Time (ms)", "Cz", "Pz"], [0, 1, 2], [4, 2, 3], [8, 3, 5]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    recording = read_recording(tmp_path / "a.xlsx")
    np.testing.assert_allclose(recording.values, 1e-6 * VALUES)
    assert (recording.names, recording.times.tolist()) == (("Cz", "Pz"), TIMES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Cz,Pz\n4,1\n1,9", [[4, 1], [1, 9]]),
        (",Cz,Pz\nPz,1,9\nCz,4,1", [[4, 1], [1, 9]]),
        ("Cz (uV),Pz (mV)\n4,1\n1,9", [[4e-12, 1e-9], [1e-9, 9e-6]]),
        ("Cz [µV²],4,1\nPz (uV^2),1,9", [[4e-12, 1e-12], [1e-12, 9e-12]]),
        ("name,variance (uV^2)\nCz,4\nPz,9", [[4e-12, 0], [0, 9e-12]]),
        ("Cz,Pz\n4,9", [[4, 0], [0, 9]]),
    ],
)
def test_a_covariance_with_names(write, text, expected):
    covariance = read_covariance(write(text))
    assert covariance["names"] == ["Cz", "Pz"]
    np.testing.assert_allclose(covariance["data"], expected)


@pytest.mark.parametrize("text", ["4 1\n1 9", ",0,1\n0,4,1\n1,1,9"])
def test_a_covariance_without_names(write, text):
    np.testing.assert_allclose(
        read_covariance(write(text), unit="mV"), [[4e-6, 1e-6], [1e-6, 9e-6]]
    )
