"""Which loops share their machine code."""

import numpy as np
from support import compiled_values

from levysim.simd import jit

X = np.linspace(1, 2, 8)


def test_other_constants_need_no_new_code_even_if_they_coincide(monkeypatch):
    def values(numbers):
        a, b = np.array(numbers).tolist()
        return compiled_values(lambda x: (x * a + b) / x, X)

    values([3.0, 5.0])
    monkeypatch.setattr(jit, "module_text", None)
    for a, b in ([7.0, -1.0], [2.0, 2.0]):
        np.testing.assert_array_equal(values([a, b]), (X * a + b) / X)


def test_what_is_written_into_an_instruction_gets_its_own_code():
    for bits in (1, 2):
        shifted = compiled_values(lambda x, n=bits: (x.view(np.uint64) >> n).view(np.float64), X)
        np.testing.assert_array_equal(shifted.view(np.uint64), X.view(np.uint64) >> bits)
