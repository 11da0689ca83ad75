"""Machine code under Numba's settings, and its lifetime."""

import gc
import os
import weakref

import numpy as np
import pytest
from llvmlite import binding
from support import cli, machine_code, solve, study

import levysim
from levysim.vector import jit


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
