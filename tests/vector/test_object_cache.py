"""Compiled loops on disk."""

import numpy as np
import pytest
from support import compiled_values

from levysim.vector import jit, object_cache

X = np.array([0.5, 1, 2, 1e6, 3, 4, 5, 6])  # the sine of 1e6 comes from the C library


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Whether a formula is compiled, as in a new process. Its values are checked either way."""
    monkeypatch.setattr(object_cache, "folder", lambda: tmp_path)
    texts = []
    module_text = jit.module_text
    monkeypatch.setattr(jit, "module_text", lambda *of: texts.append(of) or module_text(*of))

    def run(formula=lambda x: 3 * np.sin(x)):
        jit._compiled.cache_clear()
        texts.clear()
        np.testing.assert_allclose(compiled_values(formula, X), formula(X), rtol=1e-14)
        return bool(texts)

    return run


def test_a_loop_is_compiled_once_whatever_its_constants(compiles):
    assert compiles()
    assert not compiles()
    assert not compiles(lambda x: 7 * np.sin(x))


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-99] + 99 * b"\1"]
)
def test_a_damaged_file_is_replaced(compiles, tmp_path, damage):
    compiles()
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert compiles()
    assert not compiles()


def test_another_loop_of_the_same_name_replaces_it(compiles, tmp_path, monkeypatch):
    monkeypatch.setattr(object_cache, "_NAME_LENGTH", 0)
    assert compiles()
    assert compiles(lambda x: 3 + np.sin(x))
    assert len(list(tmp_path.iterdir())) == 1


def test_another_processor_or_version_gets_its_own_code(compiles, monkeypatch):
    compiles()
    monkeypatch.setattr(jit.config, "CPU_NAME", "generic")
    assert compiles()
    monkeypatch.setattr(object_cache, "digest_of_sources", lambda _: "another")
    assert compiles()
    jit._compiled.cache_clear()  # later tests should not run the generic code


@pytest.mark.parametrize("name", [None, "missing"])
def test_it_needs_no_writable_folder(compiles, tmp_path, monkeypatch, name):
    monkeypatch.setattr(object_cache, "folder", lambda: name and tmp_path / name)
    assert compiles()
    assert compiles()
