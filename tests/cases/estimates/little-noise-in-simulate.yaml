# A bias that is small beside the value is still large beside the spread.
sde: {drift: 0.04 * x, diffusion: 0.0005 * x, x0: 100, T: 20}
monte_carlo: {seed: 1, paths: 10000}
