# Grids of up to 64 steps miss the pulse.
sde: {drift: 1 + 500 * t^2 * exp(-2 * t), diffusion: 2, T: 365}
monte_carlo: {seed: 1}
quantities: {q: x}
tolerance: 1%
