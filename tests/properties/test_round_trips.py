"""What is written is what is read."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import loadmat

from mfs_eeg import (
    Dipoles,
    Head,
    LeadField,
    read_electrodes,
    read_leadfield,
    sweep,
    tune,
    write_dipoles,
    write_leadfield,
)
from mfs_eeg.geometry.subdivision import spiral
from tests.properties.samples import tri
from tests.support import SINGLE, lumpy

FINITE = st.floats(allow_nan=False, allow_infinity=False)
TEXT = st.text("ab ,;\"'\n=-\u00e9\u8111", max_size=8)
UNITS = st.sampled_from([("m", 1), ("cm", 100), ("mm", 1000)])


def names(count, letters):
    """Distinct channel names, none of which is a number, a landmark or a heading."""
    endings = st.lists(st.text(letters, max_size=4), min_size=count, max_size=count)
    return endings.map(lambda drawn: tuple(f"C{end}_{k}" for k, end in enumerate(drawn)))


@st.composite
def leadfields(draw):
    channels, sources = draw(st.integers(1, 4)), draw(st.integers(1, 4))
    gain = draw(arrays(float, (channels, sources, 3), elements=FINITE))
    gain[:, draw(arrays(bool, sources))] = np.nan
    return LeadField(
        gain,
        draw(arrays(float, (sources, 3), elements=st.floats(-1, 1))),
        draw(names(channels, "a ,'\u00e9\u8111")),
        draw(st.sampled_from(["V/(A m)", "T/(A m)"])),
        draw(st.dictionaries(TEXT, FINITE | TEXT, max_size=3)),
    )


def csv_rows(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


@settings(max_examples=25)
@given(written=leadfields())
def test_a_lead_field_as_npz(folder, written):
    write_leadfield(folder / "a.npz", written, overwrite=True)
    read = read_leadfield(folder / "a.npz")
    np.testing.assert_array_equal(read.gain, written.gain, strict=True)
    np.testing.assert_array_equal(read.points, written.points, strict=True)
    assert (read.names, read.unit, read.settings) == (written.names, written.unit, written.settings)


@settings(max_examples=25)
@given(written=leadfields())
def test_a_lead_field_as_fieldtrips_structure(folder, written):
    write_leadfield(folder / "a.mat", written, overwrite=True)
    read = loadmat(folder / "a.mat")["leadfield"][0, 0]
    inside = ~np.isnan(written.gain).all(axis=(0, 2))
    np.testing.assert_array_equal(read["pos"], written.points)
    np.testing.assert_array_equal(read["inside"].ravel(), inside)
    assert tuple(label.item() for label in read["label"].ravel()) == written.names
    assert json.loads(read["cfg"][0, 0]["mfs_eeg"].item())["settings"] == written.settings
    for source, cell in enumerate(read["leadfield"].ravel()):
        expected = written.gain[:, source] if inside[source] else np.empty((0, 0))
        np.testing.assert_array_equal(cell, expected, strict=True)


@pytest.fixture(scope="module")
def fit(newborn_series):
    return tune(newborn_series, 1e-8 * newborn_series.potentials(SINGLE), SINGLE)


@settings(max_examples=20)
@given(
    values=arrays(float, st.tuples(st.integers(1, 3), st.just(6)), elements=st.floats(-1, 1)),
    flag=TEXT.map("doubt {}".format),
)
def test_dipoles_as_csv_and_json(folder, fit, values, flag):
    fits = [replace(fit, dipoles=Dipoles(row[:3], row[3:]), flags=(flag,)) for row in values]
    for name in ("a.csv", "a.json"):
        write_dipoles(folder / name, fits, overwrite=True)
    rows = csv_rows(folder / "a.csv")
    columns = ("x_m", "y_m", "z_m", "qx_Am", "qy_Am", "qz_Am")
    assert [[float(row[key]) for key in columns] for row in rows] == values.tolist()
    assert {row["flags"] for row in rows} == {flag}
    records = json.loads((folder / "a.json").read_text())["fits"]
    dipoles = [dipole for record in records for dipole in record["dipoles"]]
    assert [dipole["position_m"] + dipole["moment_Am"] for dipole in dipoles] == values.tolist()
    assert [record["flags"] for record in records] == [[flag]] * len(values)


def echo(number, text):
    yield {"negated": -number, "said": f"={text}"}


@settings(max_examples=15)
@given(cases=st.lists(st.fixed_dictionaries({"number": FINITE, "text": TEXT}), max_size=3))
def test_a_sweeps_table_and_its_kept_cases(folder, cases):
    expected = [case | next(echo(**case)) for case in cases]
    for _ in ("computed", "resumed"):
        assert sweep(echo, cases, folder / "sweep.csv", jobs=1) == expected
    read = [(float(row["negated"]), row["said"]) for row in csv_rows(folder / "sweep.csv")]
    # The apostrophe keeps a spreadsheet from running the cell.
    assert read == [(row["negated"], f"'{row['said']}") for row in expected]


@settings(max_examples=100)
@given(
    labels=st.integers(8, 12).flatmap(lambda count: names(count, "az1 -'\u00e9")),
    radius=st.floats(0.04, 0.11),
    unit=UNITS,
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    style=st.sampled_from([".17g", ".9e", "+.9f"]),
    columns=st.none() | st.permutations(range(4)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_a_table_of_electrodes_in_any_dialect(
    folder, labels, radius, unit, marks, style, columns, encoding, end
):
    positions, (separator, decimal) = radius * spiral(len(labels), 0.6), marks
    rows = [
        [label, *(format(value, style).replace(".", decimal) for value in unit[1] * position)]
        for label, position in zip(labels, positions, strict=True)
    ]
    if columns is not None:  # a header lets them stand in any order
        rows = [[row[k] for k in columns] for row in [["name", "x", "y", "z"], *rows]]
    with (folder / "cap.csv").open("w", newline="", encoding=encoding) as stream:
        csv.writer(stream, delimiter=separator, lineterminator=end).writerows(rows)
    cap = read_electrodes(folder / "cap.csv")
    assert cap.names == labels
    np.testing.assert_allclose(cap.positions, positions, rtol=0, atol=1e-9)


@pytest.mark.parametrize("kind", ["tri", "stl", "obj", "ply", "off"])
@settings(max_examples=5)
@given(
    radius=st.floats(0.04, 0.1),
    shift=arrays(float, 3, elements=st.floats(-0.2, 0.2)),
    unit=UNITS,
    inward=st.booleans(),
)
def test_a_surface_in_any_unit_and_winding(folder, kind, radius, shift, unit, inward):
    ((vertices, faces),) = lumpy(1, [radius])
    path, written = (
        folder / f"a.{kind}",
        (unit[1] * (vertices + shift), faces[:, :: -1 if inward else 1]),
    )
    if kind == "tri":
        path.write_text(tri(*written))
    else:
        trimesh.Trimesh(*written, process=False).export(path)
    head = Head.from_surfaces(path, [0.3])
    read, truth = (
        trimesh.Trimesh(*head.brain.triangulation()),
        trimesh.Trimesh(vertices + shift, faces),
    )
    assert head.source_units == (unit[0],)
    # Some formats hold single precision. The volume is signed, so it checks the winding too.
    np.testing.assert_allclose(read.triangles_center, truth.triangles_center, rtol=0, atol=1e-7)
    assert read.volume == pytest.approx(truth.volume, rel=1e-5)
