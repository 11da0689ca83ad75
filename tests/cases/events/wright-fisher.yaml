# An allele under selection. By Kimura's formula, fixed = 0.335831.
# The solution stays in [0, 1], but without the bounds a step leaves.
sde: {drift: 2 * x * (1 - x), diffusion: sqrt(x * (1 - x)), bounds: [0, 1], x0: 0.1, T: 15}
quantities: {fixed: x >= 1}
tolerance: 1%
