"""`streams.seeds` inside the kernel. Through NumPy it would be a sixth of a short path's cost.

Philox scrambles a counter of four words under a key. With the path's number in the counter, any
path's seed comes directly, without drawing those of the paths before it.
"""

from typing import Any

import numpy as np

from levysim.engines.compiled.native import helper, wide_product

# Philox4x64-10, by Salmon, Moraes, Dror and Shaw (2011).
_ROUNDS = 10
_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)


@helper()
def seed_lanes(words: Any, key: Any, paths: Any) -> None:
    """Write each path's SFC64 state into the four rows of `words`."""
    for lane in range(len(paths)):
        # NumPy's Philox advances its counter before each block, so path 0 has the counter 1.
        a = np.uint64(paths[lane] + 1)
        b = c = d = np.uint64(0)
        first_key, second_key = key[0], key[1]
        for _ in range(_ROUNDS):
            high_a, low_a = wide_product(_MULTIPLIERS[0], a)
            high_c, low_c = wide_product(_MULTIPLIERS[1], c)
            a, b, c, d = high_c ^ b ^ first_key, low_c, high_a ^ d ^ second_key, low_a
            first_key += _KEY_STEPS[0]
            second_key += _KEY_STEPS[1]
        # SFC64's fourth word is a counter. The rows are typed as floats, and hold bare bits.
        for word, bits in enumerate((a, b, c, np.uint64(1))):
            words[word, lane] = np.uint64(bits).view(np.float64)
