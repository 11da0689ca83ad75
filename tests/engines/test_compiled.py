"""The compiled engine's hand-written parts against NumPy."""

import gc
import math
import os
import subprocess
import sys
import weakref

import numpy as np
import pytest
from llvmlite import binding
from scalar_loop import numpy_generator
from scipy import special
from support import SEED, cli, solve, study

import levysim
from levysim.engines.compiled.layout import LANES, ROW, SCRATCH
from levysim.model.expressions.parser import FUNCTIONS, parse
from levysim.noise.streams import Generator, Purpose, Stream, log_of_uniform, on_circle, seeds
from levysim.vector import jit
from levysim.vector.instructions import Instructions
from levysim.vector.jit import MachineCode
from levysim.vector.records import Loop

SPECIAL = [
    0,
    -0.0,
    np.inf,
    -np.inf,
    np.nan,
    5e-324,
    1e-310,
    1e308,
    -1e308,
    1e22,
    709.7,
    -745,
    2**15,
]


def machine_code(formula):
    return MachineCode({"loop": Loop(formula, np.dtype((float, (5, *ROW.shape))))}, SCRATCH.shape)


def run_loop(code, rows, lanes):
    code.run("loop", [rows], np.empty(SCRATCH.shape), lanes)


def compiled(function, x):
    def formula(rows):
        rows[0] = function(rows[0])

    values = np.resize(np.asarray(x, float), len(x) + LANES)
    run_loop(machine_code(formula), values, len(x))
    return values[: len(x)]


def arguments():
    random = np.random.default_rng(SEED)
    near_zeros = np.arange(1, 25_000) * (np.pi / 2)
    sizes = [random.uniform(0, 4, 10**5), 10 ** random.uniform(-300, 300, 10**5), near_zeros]
    sizes += [random.uniform(0, 800, 10**5), random.uniform(0, 4e4, 10**5)]
    sizes += [1 + random.normal(size=10**4) * 10 ** random.uniform(-16, -1, 10**4)]
    return np.concatenate([*sizes, *(-part for part in sizes), SPECIAL])


def assert_within_ulps(values, expected, ulps):
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(values[~finite], expected[~finite])
    error = np.abs(values[finite] - expected[finite]) / np.spacing(np.abs(expected[finite]))
    assert error.max() <= ulps


ULPS = {"sin": 3, "cos": 3, "exp": 3, "log": 3, "arctan": 3, "tan": 6, "log2": 2, "log10": 2}
ULPS |= dict.fromkeys(["expm1", "log1p", "sinh", "cosh", "tanh", "arcsin", "arccos"], 4)
ULPS |= dict.fromkeys(["arcsinh", "arccosh", "arctanh"], 4)


@pytest.mark.parametrize("name", ULPS)
def test_elementary_functions(name):
    x, function = arguments(), getattr(np, name)
    with np.errstate(all="ignore"):
        assert_within_ulps(compiled(function, x), function(x), ULPS[name])


@pytest.mark.parametrize("which", [0, 1])
def test_sine_and_cosine_of_one_argument(which):
    """They share their polynomials, which neither does alone."""
    x = arguments()
    with np.errstate(all="ignore"):
        values = compiled(lambda v: (np.sin(v), np.cos(v))[which], x)
        assert_within_ulps(values, (np.sin, np.cos)[which](x), 3)


def test_logarithms_of_whole_powers_are_whole():
    whole = np.arange(-22.0, 23)
    assert (compiled(np.log2, 2.0**whole) == whole).all()
    assert (compiled(np.log10, [float(f"1e{n:.0f}") for n in whole]) == whole).all()


@pytest.mark.parametrize(
    "number", [0.7, -1.3, 2.99, 3.01, 1 / 3, 17, -20, 40.5, 1.001, 2, -2, 0, 1, 1e4]
)
def test_powers(number):
    x = np.append(arguments(), np.arange(-40, 40)) + 0.0
    with np.errstate(all="ignore"):
        assert_within_ulps(compiled(lambda v: np.power(v, number), x), libm_power(x, number), 4)
        assert_within_ulps(compiled(lambda v: np.power(number, v), x), libm_power(number, x), 4)


def libm_power(base, exponent):
    """In long doubles, which also keeps out NumPy's own approximations."""
    return np.power(np.longdouble(base), np.longdouble(exponent)).astype(float)


@pytest.mark.parametrize("name", ["erf", "erfc"])
def test_error_functions(name):
    x = np.append(arguments(), np.linspace(-30, 30, 10**5))
    expected = np.array([getattr(math, name)(argument) for argument in x])
    assert_within_ulps(compiled(getattr(special, name), x), expected, 7)


def test_only_gamma_and_besselk_need_the_c_library(monkeypatch):
    """Outside a function's domain too, where an `if` evaluates the branch that it does not take."""

    def wrong_value(writer, ufunc, registers):
        return writer.constant(12345.0)

    monkeypatch.setattr(Instructions, "from_c_library", wrong_value)
    x = np.concatenate([np.linspace(-20, 20, 500), [1e-99, 1e-9, -600, 600]])
    arguments = {"min": "x, 0.5", "max": "x, 0.5", "besselk": "1.3, x", "if": "x, 1 / x, 2"}
    texts = [f"{name}({arguments.get(name, 'x')})" for name in FUNCTIONS]
    texts += [
        "max(x, 0)^0.7",
        "x^-1.3",
        "x^20",
        "2^x",
        "(2 + sin(x))^cos(x)",
        "exp(-9 * x^2 * 1e4)",
    ]
    expressions = {text: parse(text, ("x",)) for text in texts}
    calling = [
        text
        for text, expression in expressions.items()
        if 12345 in compiled(lambda v, f=expression: f(x=v), x)
    ]
    assert sorted(calling) == ["besselk(1.3, x)", "gamma(x)"]


def test_the_generators_own_functions():
    u = np.append(np.random.default_rng(SEED).random(10**5), [2.0**-53, 1 - 2.0**-53, 0.25, 0.5])
    assert_within_ulps(compiled(log_of_uniform, u), np.log(u), 3)
    for part, exact in enumerate((np.cos(2 * np.pi * u), np.sin(2 * np.pi * u))):
        assert np.abs(compiled(lambda v, part=part: on_circle(v)[part], u) - exact).max() < 1e-15
        assert np.abs(on_circle(u)[part] - exact).max() < 1e-15


def test_every_function_of_the_language_compiles_to_numpys_value():
    x = np.append(np.linspace(-3, 3, 401), SPECIAL) + 0.0  # the sign of a zero is not kept
    arguments = {"min": "x, 0.5", "max": "x, 0.5", "besselk": "1.3, x", "if": "x, 1 / x, 2"}
    texts = [f"{name}({arguments.get(name, 'x')})" for name in FUNCTIONS]
    for text in [
        *texts,
        "x^3",
        "x^-2",
        "x^0.5",
        "x^1.7",
        "2^x",
        "-x / 3",
        "max(0.5, x)",
        "sin(x^0)",
        "besselk(x, 2)",
        "(-1 < x <= 2) + 2 * (x >= 1 or sqrt(x) > 0.5)",
        "if(x > 0, log(x), 3) + (x > 1) * sqrt(x - 1)",
    ]:
        expression = parse(text, ("x",))
        # For these, the C library and SciPy each have their own approximation.
        tolerance = 1e-14 if text.startswith(("gamma", "erf")) else 2e-15
        values = compiled(lambda v, expression=expression: expression(x=v), x)
        np.testing.assert_allclose(values, expression.on_grid(x=x), rtol=tolerance, err_msg=text)


def test_generators_give_numpys_words():
    states = seeds(SEED, Stream(Purpose.SMALL_JUMPS), range(LANES))
    expected = np.array([numpy_generator(state).random_raw(50) for state in states.T]).T

    def formula(rows):
        generator = Generator(rows[i].view(np.uint64) for i in range(4))
        rows[4] = generator.word()
        for i, word in enumerate(generator.state):
            rows[i] = word

    code, rows, plain = (
        machine_code(formula),
        np.zeros((5, *ROW.shape), np.uint64),
        Generator(states),
    )
    rows[:4, :LANES] = states
    for words in expected:
        run_loop(code, rows, LANES)
        np.testing.assert_array_equal(rows[4, :LANES], words)
        np.testing.assert_array_equal(plain.word(), words)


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


KERNEL = """
from levysim.engines.compiled.cache import Kernel, announcing

def double(x):
    return 2 * x

kernel = Kernel(double)
with announcing(lambda: print("compiling", end=" ")):
    kernel.load(0)
print(kernel.compiled(21))
"""


def test_a_damaged_numba_cache_is_replaced(tmp_path):
    (tmp_path / "small.py").write_text(KERNEL)

    def printed():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, tmp_path / "small.py"]
        return subprocess.check_output(command, env=environment, text=True).strip()

    assert printed() == "compiling 42"
    for pattern, length in (("*.nbi", 0), ("*.nbc", 100)):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:length])
        assert printed() == "compiling 42"
    assert printed() == "42"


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
