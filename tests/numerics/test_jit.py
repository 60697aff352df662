"""The cache of compiled loops can be damaged or full, and the loop still runs."""

import errno
import logging

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from fdes._numerics import jit


def double(x):
    return 2 * x


@pytest.fixture
def compiles(tmp_path, monkeypatch, caplog):
    """Runs the loop as a fresh process would, and tells whether it said that it compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def run():
        jit._say_compiling.cache_clear()
        caplog.clear()
        with caplog.at_level(logging.INFO, "fdes"):
            loop = jit.compiled(double)
            assert (loop(2), loop(0.25)) == (4, 0.5)
        said = [record for record in caplog.records if "Compiling" in record.message]
        assert len(said) == bool(loop.stats.cache_misses)
        return bool(said)

    return run


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbi", 0), ("*.nbc", 0), ("*.nb?", 40)])
def test_a_damaged_cache_is_compiled_again_and_mended(compiles, tmp_path, pattern, kept):
    assert (compiles(), compiles()) == (True, False)
    for path in tmp_path.rglob(pattern):
        path.write_bytes(path.read_bytes()[:kept])
    assert (compiles(), compiles()) == (True, False)


def test_a_full_disk_stops_nothing_and_leaves_no_index_without_code(
    compiles, tmp_path, monkeypatch
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert compiles()
    assert not list(tmp_path.rglob("*.nb?"))


def test_a_change_to_any_compiled_file_compiles_its_callers_again(compiles, tmp_path, monkeypatch):
    sources = tmp_path / "sources"
    sources.mkdir()
    monkeypatch.setattr(jit, "__file__", str(sources / "jit.py"))
    monkeypatch.setattr(jit, "_sources_stamp", jit._sources_stamp.__wrapped__)
    (sources / "lanes.py").write_text("WIDTH = 8")
    assert (compiles(), compiles()) == (True, False)
    (sources / "lanes.py").write_text("WIDTH = 4")
    assert (compiles(), compiles()) == (True, False)


@pytest.mark.parametrize(
    "name",
    [
        "numba.core.caching.FunctionCache",
        "numba.core.runtime.rtsys",
        "numba.core.caching.Cache._load_overload",
    ],
)
def test_a_numba_without_a_private_name_only_compiles_more(name, compiles, monkeypatch):
    monkeypatch.setattr(jit, "_cache_class", jit._cache_class.__wrapped__)
    with monkeypatch.context() as changed:
        changed.delattr(name)
        loop = jit.compiled(double)
        if name.endswith("overload"):
            assert loop(2) == 4
    assert loop(3) == 6
