# Few paths come near the stop, and all of them early. The scale function gives the chance.
sde: {drift: 1, diffusion: 1 + 0.5 * exp(-x), x0: 3, stop: x <= 0, T: 1000}
monte_carlo: {seed: 1}
quantities: {q: t < T}
tolerance: 5%
