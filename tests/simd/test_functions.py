"""Each function of the expression language compiles."""

import numpy as np
import pytest
from scipy import special
from support import SEED, SPECIAL_FLOATS, compiled_values

from levysim.arrays import usually
from levysim.expressions.parser import parse
from levysim.expressions.vocabulary import FUNCTIONS
from levysim.simd import jit
from levysim.simd.instructions import Instructions, Register


def test_only_gamma_and_besselk_need_the_c_library(monkeypatch):
    """Outside a function's domain too, where an `if` evaluates the branch that it does not take."""

    def wrong_value(writer, ufunc, registers):
        return writer.broadcast(Register("double", "12345.0"))

    monkeypatch.setattr(Instructions, "from_c_library", wrong_value)
    # The wrong code must stay out of the caches, in memory and on disk.
    monkeypatch.setattr(jit, "_compiled", jit._Function)
    monkeypatch.setattr(jit, "folder", lambda: None)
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
        if 12345 in compiled_values(lambda v, f=expression: f(x=v), x)
    ]
    assert sorted(calling) == ["besselk(1.3, x)", "gamma(x)"]


def test_the_normal_law_and_its_quantile_compile_to_scipys_values():
    x = np.linspace(-8, 8, 321)
    p = special.ndtr(x)
    np.testing.assert_allclose(compiled_values(special.ndtr, x), p, rtol=1e-13)
    np.testing.assert_allclose(compiled_values(special.ndtri, p), special.ndtri(p), atol=1e-11)


@pytest.mark.parametrize("threshold", [-1, 0.5, 0.97, 2])
def test_a_usual_choice_gives_what_any_choice_does(threshold):
    def formula(x, choose):
        return choose(x < threshold, np.exp(x), np.log1p(x - 0.6)) + x

    x = np.random.default_rng(SEED).random(500)
    chosen = compiled_values(lambda x: formula(x, usually), x)
    np.testing.assert_array_equal(chosen, compiled_values(lambda x: formula(x, np.where), x))


def test_every_function_of_the_language_compiles_to_numpys_value():
    x = np.append(np.linspace(-3, 3, 401), SPECIAL_FLOATS) + 0.0  # the sign of a zero is not kept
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
        values = compiled_values(lambda v, expression=expression: expression(x=v), x)
        np.testing.assert_allclose(values, expression.on_grid(x=x), rtol=tolerance, err_msg=text)
