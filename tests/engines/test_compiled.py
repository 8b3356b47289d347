import importlib.util
import os
import tempfile

import pytest

from ppmcli.engines import compiled


@pytest.fixture
def places(tmp_path, monkeypatch):
    """An install, a home and a temporary folder. A file in a folder's place makes it unwritable."""
    for name in ("install", "temporary", "code"):
        (tmp_path / name).mkdir()
    (tmp_path / "install" / "compiled.py").touch()
    monkeypatch.setattr(compiled, "__file__", str(tmp_path / "install" / "compiled.py"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "code" / "twice.py").write_text("def twice(x):\n    return 2 * x\n")
    return tmp_path


def twice(places):
    spec = importlib.util.spec_from_file_location("twice", places / "code" / "twice.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.__name__ = module.twice.__module__ = "builtins"  # numba imports a cached function's module
    return compiled.compiled(module.twice)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="a private temporary folder needs POSIX owners")
def test_the_cache_moves_on_from_each_place_that_cannot_be_used(places):
    (places / "install" / "__pycache__").touch()
    assert compiled.cache_folder() == places / "home" / "ppm"
    (places / "home" / "ppm").rmdir()
    (places / "home" / "ppm").touch()
    private = compiled.cache_folder()
    assert private.parent == places / "temporary"
    private.chmod(0o777)
    assert compiled.cache_folder() is None
    assert twice(places)(21) == 42
    assert not list(places.rglob("*.nbi"))


def test_a_damaged_cache_is_ignored(places):
    assert twice(places)(21) == 42
    (index,) = (places / "install").rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert twice(places)(21) == 42


def test_a_change_in_a_neighbouring_file_starts_a_new_cache(places):
    twice(places)(1)
    (places / "code" / "helper.py").write_text("changed = True\n")
    twice(places)(1)
    assert len(list((places / "install").rglob("*.nbi"))) == 2
