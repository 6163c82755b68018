import mne
import numpy as np
import pytest

from mfs_eeg import InputError, read_electrodes
from mfs_eeg.base.arrays import unit
from mfs_eeg.geometry.frames import fit_sphere

NAMES = ("Cz", "T7", "T8", "Fpz", "Oz")
MILLIMETRES = np.array(
    [[0.5, 1.25, 95.5], [-84.5, 0.5, 2.5], [84.5, 0.5, 2.5], [0.5, 98.5, 3.5], [0.5, -99.5, 4.5]]
)
ROWS = [[name, *map(str, row)] for name, row in zip(NAMES, MILLIMETRES, strict=True)]


def table(separator=",", header=("name", "x", "y", "z"), rows=ROWS, end="\n"):
    return end.join(separator.join(row) for row in ([header] if header else []) + rows) + end


TABLES = {
    "plain": table().encode(),
    "BOM": table().encode("utf-8-sig"),
    "UTF-16": table("\t").encode("utf-16"),
    "UTF-16 without a mark": table().encode("utf-16-le"),
    "a row of units": table(rows=[["-", "mm", "mm", "mm"], *ROWS]).encode(),
    "CRLF": table(end="\r\n").encode(),
    "semicolons and decimal commas": table(";").replace(".", ",").encode(),
    "tabs and decimal commas": table("\t", header=None).replace(".", ",").encode(),
    "title and blank rows": ("Cap of subject 12,,,\n\n" + table(end="\n,,,\n")).encode(),
    "header case and units": table(header=("Label", "X (mm)", "Y (mm)", "Z (mm)")).encode(),
    "columns in another order": table(
        header=("z", "y", "x", "name"), rows=[row[::-1] for row in ROWS]
    ).encode(),
    "blanks and no header": table("   ", header=None).encode(),
    "fiducials and missing positions": table(
        rows=[["Nz", "0", "90", "-30"], ["EOG", "n/a", "n/a", "n/a"], *ROWS, ["ECG", "NaN", "", ""]]
    ).encode(),
}


@pytest.mark.parametrize("dialect", TABLES)
def test_every_dialect_gives_the_same_cap(tmp_path, dialect):
    (tmp_path / "cap.csv").write_bytes(TABLES[dialect])
    cap = read_electrodes(tmp_path / "cap.csv")
    assert cap.names == NAMES
    assert "unit taken: mm" in cap.notes
    np.testing.assert_allclose(cap.positions, MILLIMETRES / 1e3)


def test_what_is_left_out_is_named(tmp_path):
    (tmp_path / "cap.csv").write_bytes(TABLES["fiducials and missing positions"])
    cap = read_electrodes(tmp_path / "cap.csv", exclude=["oz"])
    assert cap.notes[1:] == (
        "left out (landmarks): Nz",
        "left out (no position): EOG, ECG",
        "left out (bad or excluded): Oz",
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table().replace("98.5", "9B.5"), r"cap.csv: Line 5, column 3 holds '9B.5'"),
        (table().replace(",3.5", ""), "Line 5 has 3 cells"),
        (table().replace("T8", "T7"), "T7 are repeated"),
        (table(";").replace("98.5", "98,5"), "decimal mark"),
        (table().replace(".", ","), "decimal commas"),
        (table() + "Total,1,2,3\n", "Line 7 is a 'Total'"),
        (table().replace("Cz,0.5", "#DIV/0!,#DIV/0!"), "Line 2"),
        ("just words\n", "three coordinates"),
        ("", "empty"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "cap.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_electrodes(tmp_path / "cap.csv")


def test_an_info_loses_its_bad_channels_and_takes_a_transform():
    info = mne.create_info([*NAMES, "lost"], 100.0, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(
            dict(zip(NAMES, MILLIMETRES / 1e3, strict=True)), coord_frame="head"
        ),
        on_missing="ignore",
    )
    info["bads"], shift = ["T8"], np.eye(4)
    shift[:3, 3] = (0.01, 0.02, 0.03)
    cap = read_electrodes(info, trans=mne.Transform("mri", "head", shift))
    assert cap.names == ("Cz", "T7", "Fpz", "Oz")
    np.testing.assert_allclose(cap.positions[0], MILLIMETRES[0] / 1e3 - shift[:3, 3], atol=1e-8)


def test_an_absurd_declared_unit_is_reported(shared):
    with pytest.warns(UserWarning, match="declared in mm.*look like m"):
        cap = read_electrodes(
            shared / "data" / "electrodes" / "bids" / "eeg_ds000117" / "sub-01_electrodes.tsv"
        )
    np.testing.assert_allclose(cap.positions[0], [-0.0392271, -0.0825967, 0.0310912])


# A channel on top, one in front and one on the left.
LANDMARKS = {
    "bids/eeg_ds000117/sub-01_electrodes.tsv": ("EEG034", "EEG002", "EEG030"),
    "bids/eeg_face13/sub-001_electrodes.tsv": ("A1", "C17", "D9"),
    "eeglab/EGI-sensorplacement2.xyz": ("E7", "E17", "E45"),
    "eeglab/EGI65.elp": ("Cz", "E6", "E24"),
    "eeglab/GSN129.sfp": ("Cz", "E17", "E45"),
    "eeglab/Standard-10-20-Cap19.ced": ("Cz", "Fp1", "T7"),
    "eeglab/Standard-10-20-Cap19.locs": ("Cz", "Fp1", "T7"),
    "eeglab/Standard-10-5-Cap385_witheog.elp": ("Cz", "Fpz", "T7"),
    "eeglab/chan31_layout.loc": ("C3", "FP1", "T3"),
    "eeglab/eeglab_chan32.locs": ("Cz", "FPz", "T7"),
    "eeglab/electrocap72.elp": ("CZ", "FPZ", "T7"),
    "eeglab/mheadnew.xyz": ("CZ", "FPZ", "T7"),
    "eeglab/scanned72.dat": ("Cz", "Fpz", "T3"),
    "mne-python/EGI_256.csd": ("E81", "E31", "E69"),
    "mne-python/GSN-HydroCel-129.sfp": ("Cz", "E17", "E45"),
    "mne-python/biosemi.hpts": ("Cz", "Fpz", "T7"),
    "mne-python/colin27_1020.elc": ("Cz", "Fpz", "T7"),
    "mne-python/easycap-M1.txt": ("Cz", "Fpz", "T7"),
    "mne-python/simulation.elp": ("Cz", "Fp1", "T7"),
    "mne-python/test.hpts": ("Cz", "FP1", "CP5"),
    "mne-testing-data/captrak_coords.bvct": ("Cz", "Fp1", "T7"),
    "mne-testing-data/coordinates.xml": ("VREF", "E31", "E69"),
    "neuroprime/CMA-32_NO_REF_MONTAGE.bvef": ("Cz", "Fp1", "T7"),
}


@pytest.mark.filterwarnings("ignore:.*(declared in mm|far from all others)")
@pytest.mark.parametrize("name", LANDMARKS)
def test_every_tools_file_has_the_right_axes_and_size(shared, name):
    cap = read_electrodes(shared / "data" / "electrodes" / name)
    centre, radius = fit_sphere(cap.positions)
    top, front, left = (
        unit(cap.positions[cap.names.index(key)] - centre) for key in LANDMARKS[name]
    )
    assert 0.07 < radius < 0.11
    assert min(top[2], front[1], -left[0]) > 0.7


def test_the_list_above_is_complete(shared):
    folder = shared / "data" / "electrodes"
    files = {
        p.relative_to(folder).as_posix()
        for p in folder.rglob("*.*")
        if p.suffix != ".json" and p.stem != "LICENSE"
    }
    assert files == set(LANDMARKS)
