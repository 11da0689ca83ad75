sde: {drift: 0.05 * x, diffusion: 0.2 * x, jump: x * (exp(z) - 1), compensate: none, x0: 100}
measure: {type: normal, rate: 3, mean: -0.1, sd: 0.15}
grids: {benchmark: 8}
monte_carlo: {paths: 20000, seed: 1}
