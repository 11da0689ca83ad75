# The passage is decided in the first hundredth of T. The scale function gives its chance.
sde: {drift: 2, diffusion: 1 + 2 / (1 + x^2), x0: 1, T: 100}
monte_carlo: {seed: 1}
quantities: {q: inf(x) < 0}
tolerance: 1%
