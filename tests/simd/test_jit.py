"""Machine code under Numba's settings, its lifetime, and its cache on disk."""

import gc
import os
import weakref

import numpy as np
import pytest
from llvmlite import binding
from support import cli, compiled_values, machine_code, solve, study

import levysim
from levysim.simd import jit

X = np.array([0.5, 1, 2, 1e6, 3, 4, 5, 6])  # the sine of 1e6 comes from the C library


@pytest.mark.slow
def test_a_processor_without_vector_extensions_gives_the_same_errors(tmp_path, write_config):
    environment = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = cli("run", write_config(), cwd=tmp_path, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    assert "Compiling" in done.stderr
    assert list((tmp_path / "cache").rglob("*.nbc"))
    errors = levysim.read_results(tmp_path / "results/s").errors["error"]
    expected = np.sqrt((solve(study(), "numpy").errors[:, ::-1] ** 2).mean(axis=-1))
    np.testing.assert_allclose(errors, expected.ravel(), rtol=1e-10)

    again = cli("run", write_config(), "--force", cwd=tmp_path, env=os.environ | environment)
    assert again.returncode == 0 and "Compiling" not in again.stderr


def test_numba_disable_jit_is_explained(invoke, write_config, monkeypatch):
    monkeypatch.setattr(jit.config, "DISABLE_JIT", 1)
    assert "--engine numpy" in invoke("run", write_config(), status=2)


@pytest.mark.skipif(not binding.get_host_cpu_features().get("avx"), reason="needs AVX")
def test_numba_enable_avx_is_obeyed(monkeypatch):
    source = """define void @f(ptr %p) {
        %a = load <4 x double>, ptr %p
        %b = fmul <4 x double> %a, %a
        store <4 x double> %b, ptr %p
        ret void
    }"""
    for enabled in (True, False):
        monkeypatch.setattr(jit.config, "ENABLE_AVX", enabled)
        assembly = jit._target_machine().emit_assembly(binding.parse_assembly(source))
        assert ("vmulpd" in assembly) == enabled


def test_machine_code_in_a_reference_cycle_is_freed_safely():
    for _ in range(3):
        cycle = [machine_code(lambda rows: rows.__setitem__(0, rows[1]))]
        cycle.append(cycle)
        alive = weakref.ref(cycle[0]._functions["loop"])
        jit._compiled.cache_clear()
        del cycle
        gc.collect()
        assert alive() is None


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Return a check of whether a formula is compiled in a new process. It checks the values."""
    monkeypatch.setattr(jit, "folder", lambda: tmp_path)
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
    monkeypatch.setattr(jit, "_NAME_LENGTH", 0)
    assert compiles()
    assert compiles(lambda x: 3 + np.sin(x))
    assert len(list(tmp_path.iterdir())) == 1


def test_another_processor_or_version_gets_its_own_code(compiles, monkeypatch):
    compiles()
    monkeypatch.setattr(jit.config, "CPU_NAME", "generic")
    assert compiles()
    monkeypatch.setattr(jit, "digest_of_sources", lambda _: "another")
    assert compiles()
    jit._compiled.cache_clear()  # later tests should not run the generic code


@pytest.mark.parametrize("name", [None, "missing"])
def test_it_needs_no_writable_folder(compiles, tmp_path, monkeypatch, name):
    monkeypatch.setattr(jit, "folder", lambda: name and tmp_path / name)
    assert compiles()
    assert compiles()
