"""MATLAB files, workbooks, .npy files and folders, whatever they hold."""

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from mfs_eeg import InputError
from mfs_eeg.io.files import load_npy, reading
from mfs_eeg.io.matlab import read_matlab
from mfs_eeg.io.text import read_table


def save_matlab_73(path, variables):
    """Write dicts as structures, lists of them as arrays of structures, and tuples as cells."""

    def references(group, name, items):
        store = group.file.require_group("#refs#")
        nodes = [write(store, str(next(numbers)), item).ref for item in items]
        return group.create_dataset(name, data=[[node] for node in nodes], dtype=h5py.ref_dtype)

    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, content in value.items():
                write(node, field, content)
        elif isinstance(value, list):
            node, kind = group.create_group(name), "struct"
            for field in value[0]:
                references(node, field, [element[field] for element in value])
        elif isinstance(value, tuple):
            node, kind = references(group, name, value), "cell"
        elif isinstance(value, str):
            codes = np.array([[ord(letter)] for letter in value], np.uint16)
            node, kind = group.create_dataset(name, data=codes), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    numbers = iter(range(10**6))
    with h5py.File(path, "w", userblock_size=512) as stored:
        for name, value in variables.items():
            write(stored, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def test_matlab_73_reads_like_version_7(tmp_path):
    points = np.arange(6.0).reshape(2, 3)
    layers = [{"pos": points, "unit": "m"}, {"pos": 2 * points, "unit": "mm"}]
    save_matlab_73(tmp_path / "new.mat", {"head": {"bnd": layers, "label": ("Cz", "é"), "n": 2.5}})
    array = np.array([tuple(layer.values()) for layer in layers], [("pos", "O"), ("unit", "O")])
    labels = np.array(["Cz", "é"], object)
    savemat(tmp_path / "old.mat", {"head": {"bnd": array, "label": labels, "n": 2.5}})
    for name in ("old.mat", "new.mat"):
        head = read_matlab(tmp_path / name)["head"]
        np.testing.assert_equal(head, {"bnd": layers, "label": labels, "n": 2.5})
        assert isinstance(head["bnd"], list)


def test_matlab_73_as_matlab_writes_it(shared):
    folder = shared / "data" / "users" / "mne_testing"
    old, new = (read_matlab(folder / f"averaged_{v}.mat")["data"] for v in ("v7", "v73"))
    assert list(old) == list(new)
    for field in set(old) - {"cfg"}:
        np.testing.assert_equal(new[field], old[field])


def test_the_sheet_with_the_table_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Recorded on", 3])
    sheet = book.create_sheet("cap")
    for row in ([], ["name", "x", "y", "z"], [None, "mm", "mm", "mm"], ["Cz", 0, 1e-7, 95.5]):
        sheet.append([None, *row])
    sheet.append([None, "Pz", "-1,5", 2, None])
    book.save(tmp_path / "a.xlsx")
    header, first, second = read_table(tmp_path / "a.xlsx")
    assert header.cells == ("name", "x (mm)", "y (mm)", "z (mm)")
    assert (first.line, first.numbers([1, 2, 3])) == (4, [0, 1e-7, 95.5])
    np.testing.assert_equal(second.numbers([1, 2, 3]), [-1.5, 2, np.nan])
    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(UserWarning, match="'cap' was read"):
        read_table(tmp_path / "a.xlsx")


def test_an_old_workbook_gets_a_remedy_and_text_of_that_name_is_read(tmp_path):
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(InputError, match=r"Save it as \.xlsx"):
        read_table(tmp_path / "a.xls")
    (tmp_path / "a.xls").write_text("Cz\t1\t2\n")
    assert read_table(tmp_path / "a.xls")[0].cells == ("Cz", "1", "2")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((3, 4)), "12 values exceed the limit"),
        (np.array({"a": 1}), "pickled"),
        (np.array(["Cz"]), "of type str"),
        (np.array([1j]), "complex"),
    ],
)
def test_an_unusable_npy_file_is_explained(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        load_npy(tmp_path / "a.npy", 10, "values")


def test_a_npy_file_is_read_unless_cut_short(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, [1.5, 2.5])
    assert load_npy(path, 2, "values").tolist() == [1.5, 2.5]
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(InputError, match="13 of the 16 bytes"):
        load_npy(path, 2, "values")


def test_folders_and_lack_of_memory_are_named(tmp_path):
    with pytest.raises(InputError, match="is a folder"), reading(tmp_path, "a cap"):
        pass
    with (
        pytest.raises(InputError, match="too little memory"),
        reading(tmp_path, "a cap", folder=True),
    ):
        raise MemoryError
