"""Whatever a text file holds, reading it soon ends in a result or in a message of our own."""

import csv
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfs_eeg import Head, InputError, read_electrodes
from mfs_eeg.io.recordings.formats import read_recording
from mfs_eeg.io.text import split_line
from tests.properties.samples import ELECTRODES, FILES, OPENED_FOR, POINTS, RECORDINGS

pytestmark = [
    pytest.mark.usefixtures("watchdog"),
    pytest.mark.filterwarnings("ignore::UserWarning"),  # of encodings and units
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

WORDS = st.sampled_from(
    [
        *" \t\n\r\f,;|:\"'#%-.<>[]{}\0\xa0\u2212\u0663",
        *["", "0", "1", "-1", "69", "2.5", "2,5", "1.2.3", "1e999", "1e300", "1e-320", "9" * 30],
        *["nan", "n/a", "null", "x", "y", "z", "name", "time", "mm", "Cz", "Nz", "lpa", "eeg"],
        *["%N", "%F", "Positions", "Labels", "Interface", "Domain", "head.geom", "brain.tri"],
    ]
)
EDITS = st.tuples(
    st.sampled_from(["replace", "insert", "drop line", "repeat line", "cut"]),
    st.integers(0, 999),
    WORDS,
)


def edited(text, kind, place, word):
    by_line = kind.endswith("line")
    parts = text.splitlines(keepends=True) if by_line else re.findall(r"[\w.+-]+|.", text, re.S)
    index = place % max(len(parts), 1)
    before, here, after = parts[:index], parts[index : index + 1], parts[index + 1 :]
    rest = {
        "replace": [word, *after],
        "insert": [word, *here, *after],
        "drop line": after,
        "repeat line": [*here, *here, *after],
        "cut": [],
    }
    return "".join(before + rest[kind])


def read(folder, name, content):
    """Read `content` in the place of one sample, and return the numbers that came of it."""
    opened = OPENED_FOR.get(name, name)
    companions = [companion for companion, owner in OPENED_FOR.items() if owner == opened]
    for other in {opened, *companions, *(["brain.tri"] if opened == "head.geom" else [])}:
        (folder / other).write_text(FILES[other], encoding="utf-8")
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    if opened in ELECTRODES:
        return read_electrodes(folder / opened).positions
    if opened in RECORDINGS:
        return read_recording(folder / opened).values
    return Head.from_surfaces(folder / opened, None if companions else [0.3]).brain.nodes


def check_outcome(folder, name, content):
    try:
        values = read(folder, name, content)
    except InputError as error:
        # `reading` wraps and names any other exception: a case that the parser overlooked.
        if f"({type(error.__cause__).__name__}: " in str(error):
            raise
    else:
        assert values.ndim == 2
        assert name in RECORDINGS or np.isfinite(values).all()


@pytest.mark.parametrize("name", FILES)
def test_the_samples_are_valid(folder, name):
    values = read(folder, name, FILES[name])
    assert np.isfinite(values).all()
    if name in ELECTRODES:
        assert read_electrodes(folder / name).names == tuple(POINTS)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=40)
@given(edits=st.lists(EDITS, min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_explained(folder, name, edits):
    text = FILES[name]
    for edit in edits:
        text = edited(text, *edit)
    check_outcome(folder, name, text)


@settings(max_examples=300)
@given(
    name=st.sampled_from(list(FILES)),
    content=st.lists(WORDS, max_size=30).map("".join)
    | st.lists(st.lists(WORDS, max_size=7).map(" ".join), max_size=6).map("\n".join)
    | st.binary(max_size=40),
)
def test_any_content_is_read_or_explained(folder, name, content):
    check_outcome(folder, name, content)


# At this length a pattern that backtracks quadratically takes many minutes.
LONG = 200_000
LONG_FILES = {
    "digits": ("commas.csv", "1" * LONG + "x,1,2"),
    "a heading of underscores": ("header.csv", "a" + "_" * LONG + "b_mm,y,z\n1,2,3"),
    "a wide header over short rows": ("header.csv", "x,y,z" + ",a" * 20_000 + "\n1,2,3" * 8_000),
    "blanks in a cell": ("commas.csv", "1" + " " * LONG + "x,1,2"),
    "an open quote": ("commas.csv", '"' + 'a""' * (LONG // 3)),
    "blank lines before positions": ("cap.elc", "\n" * LONG + "x"),
    "blank lines after positions": ("cap.elc", "Positions\n1 2 3" + "\n" * LONG + "x"),
    "blank lines after labels": ("cap.elc", "Positions\n1 2 3\nLabels" + "\n" * LONG + "x"),
    "open declarations": ("egi.xml", "<?xml" * LONG),
    "fiducials without numbers": ("polhemus.elp", "%F\n" * LONG),
    "blank lines before meshes": ("head.geom", "\n" * LONG + "x"),
    "blank lines before domains": ("head.geom", "brain.tri" + "\n" * LONG + "x"),
    "blanks after a keyword": ("head.geom", "Mesh" + " " * LONG + "x"),
    "blanks after a colon": ("head.geom", "Mesh:" + " " * LONG + "x"),
    "a long file name": ("head.geom", "Mesh: " + "a." * LONG + "tri"),
    "endless meshes": ("head.geom", "brain.tri\n" * LONG),
}


@pytest.mark.parametrize("case", LONG_FILES)
def test_long_runs_do_not_hang(folder, case):
    check_outcome(folder, *LONG_FILES[case])


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_channel_may_fill_a_very_long_line(tmp_path, quote):
    values = np.random.default_rng(0).standard_normal((2, 8000))
    rows = (f"{quote}C{k}{quote}," + ",".join(map(str, row)) for k, row in enumerate(values))
    (tmp_path / "long.csv").write_text("\n".join(rows))
    np.testing.assert_array_equal(read_recording(tmp_path / "long.csv").values, values)


@settings(max_examples=200)
@given(line=st.text('a ,;|\t"', min_size=1, max_size=12), separator=st.sampled_from(",;|\t"))
def test_lines_are_split_as_the_csv_module_splits_them(line, separator):
    expected = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    assert split_line(line, separator) == expected


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("head.geom", "brain.tri", "head.geom", "names head.geom as a mesh"),
        ("head.geom", "brain.tri", "lost.tri", "no file .*lost.tri"),
        ("egi.xml", "<y>1.25e-1</y>", "", "Electrode Cz has '' for its y"),
        ("cap.bvct", "95.5", "high", "Electrode Cz has 'high' for its z"),
        ("cap.bvef", "</Electrodes>", "", "not well-formed XML.*line 6"),
        ("polhemus.elp", "0.0955", "0.09.55", "Cz has '0.09.55'"),
        ("sub_coordsystem.json", "}\n}", "}", "sub_coordsystem.json.*not valid JSON.*line"),
        ("sub_coordsystem.json", "100,", "", "coordinates of NAS"),
    ],
)
def test_a_fault_is_named(folder, name, old, new, message):
    with pytest.raises(InputError, match=message):
        read(folder, name, FILES[name].replace(old, new))


def test_a_polhemus_sensor_without_coordinates_is_named(folder):
    with pytest.warns(UserWarning, match="Lost lack three coordinates"):
        read(folder, "polhemus.elp", FILES["polhemus.elp"] + "%N Lost\n0.01 0.02\n")


def test_a_page_break_is_a_blank_line(folder):
    np.testing.assert_array_equal(
        read(folder, "cap.hpts", FILES["cap.hpts"] + "\f\n"),
        read(folder, "cap.hpts", FILES["cap.hpts"]),
    )


def test_an_infinite_angle_is_no_position(folder):
    assert len(read(folder, "cap.loc", FILES["cap.loc"].replace("0.4", "1e999"))) == len(POINTS) - 1
