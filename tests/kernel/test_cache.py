"""Compiling, with a cache that is full, damaged or another processor's, and with Ctrl-C."""

import importlib.util
import resource
import signal

import pytest
from numba.core import event

from hetbeam.kernel.jit import is_cached

SOURCE = "from hetbeam.kernel.jit import entry_point\n\n@entry_point\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def fresh(tmp_path):
    """Each call gives the function as a new process would find it."""
    (path := tmp_path / "tiny.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location(__name__, path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module.double

    return load


def test_only_this_processors_code_counts_as_cached(fresh, monkeypatch):
    assert not is_cached(fresh())
    assert fresh()(2) == 4 and is_cached(fresh())
    monkeypatch.setattr(type(fresh().targetctx.codegen()), "magic_tuple", lambda _: ("another", "one", ""))
    assert not is_cached(fresh())


def test_a_full_disk_costs_only_the_cache(fresh, caplog):
    double, limits = fresh(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))  # room for the index, but not the code
    try:
        assert double(2) == 4
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "NUMBA_CACHE_DIR" in caplog.text and not is_cached(fresh())


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_again(fresh, tmp_path, suffix):
    fresh()(2)
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert fresh()(2) == 4
    assert (again := fresh())(3) == 6 and again.stats.cache_hits


def test_ctrl_c_stops_a_compilation_even_where_exceptions_are_swallowed(fresh):
    class Impatient(event.Listener):
        def on_start(self, event):
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:  # as a ctypes callback does
                return

        def on_end(self, event):
            pass

    double = fresh()
    with event.install_listener("numba:compile", Impatient()), pytest.raises(KeyboardInterrupt):
        double(2)
    assert not double.signatures and double(2) == 4
