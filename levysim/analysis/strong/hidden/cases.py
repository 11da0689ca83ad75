"""The three cases of every estimate of a hidden error. They are the first axis of its array."""

import numpy as np

LOW, LIKELY, HIGH = range(3)
SIGNS = np.array([-1.0, 0.0, 1.0])  # so that value + SIGNS * margin gives all three
