"""Oversized arrays are refused before they are copied, and a faulty cache costs time only."""

import errno
import importlib.util
import sys
import tracemalloc

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

import mfs_eeg as mfs


def huge(*shape):
    """Return an array of any size that takes no memory until it is copied."""
    return np.broadcast_to(np.float32(0.01), shape)


OVERSIZED = {
    "layers": lambda _: mfs.Head.spheres(huge(10**9), huge(10**9)),
    "vertices": lambda _: mfs.Head.from_surfaces([(huge(10**9, 3), [[0, 1, 2]])], [0.3]),
    "transposed electrodes": lambda _: mfs.Electrodes(huge(3, 10**9)),
    "coils": lambda _: mfs.Coils(huge(10**9, 1, 3), huge(10**9, 1, 3), huge(10**9, 1)),
    "sources": lambda model: model.leadfield(huge(5_000_001, 3)),
    "lead field": lambda _: mfs.LeadField(huge(8000, 10**6, 3), huge(10**6, 3), ()),
    "maps": lambda model: mfs.fit_maps(model, huge(64, 10**8)),
    "list of rows": lambda model: mfs.fit_maps(model, [huge(10**8)] * 64),
    "covariance": lambda model: mfs.localize(
        model, np.arange(64e-6, step=1e-6), noise_cov=huge(10**5, 10**5)
    ),
}


@pytest.mark.parametrize("kind", OVERSIZED)
def test_an_array_past_a_limit_is_refused_before_it_is_copied(kind, newborn_series):
    with pytest.raises(mfs.InputError, match=r"exceed the limit|give \(64, 64\)"):
        OVERSIZED[kind](newborn_series)


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Return a function that writes a kernel's file and loads it anew, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    path = tmp_path / "own_kernel.py"

    def load(factor):
        text = f"from mfs_eeg.base.compiled import compiled\n@compiled\ndef f(x): return {factor} * x\n"
        if not path.exists() or path.read_text() != text:
            path.write_text(text)
        spec = importlib.util.spec_from_file_location("own_kernel", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "own_kernel", module)
        spec.loader.exec_module(module)
        return module.f

    return load


def test_a_full_disk_does_not_stop_a_kernel_nor_revive_its_older_code(kernel, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    assert kernel(2)(1.0) == 2
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert kernel(30)(1.0) == 30
    assert kernel(30)(1.0) == 30


def test_a_terminal_is_told_once_of_compiling_and_never_of_loading(kernel, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for notes in (1, 0):
        monkeypatch.setattr("mfs_eeg.base.compiled._NOTICE.is_given", False)
        double = kernel(2)
        assert double(1.0) == double(1) == 2
        assert capsys.readouterr().err.count("is compiling") == notes


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_rebuilt(kernel, pattern, tmp_path):
    kernel(2)(1.0)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:40])
    assert kernel(2)(1.0) == 2
    again = kernel(2)
    assert again(1.0) == 2 and again.stats.cache_hits.total() == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mfs.Head.spheres([0.05], [0.3], centre=huge(10**8)), r"of shape \(3,\)"),
        (lambda: mfs.Coils(*[huge(10**7, 1, 3)] * 2, huge(10**7, 1)), "MEG channels exceed"),
    ],
)
def test_an_array_too_large_for_its_purpose_is_refused_before_it_is_copied(call, message):
    tracemalloc.start()
    try:
        with pytest.raises(mfs.InputError, match=message):
            call()
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()
