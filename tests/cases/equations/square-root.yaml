sde: {drift: 0.5 * (0.04 - x), diffusion: sqrt(x), x0: 0.04}
measure: {type: truncated-stable, alpha: 1, c: 0}
methods: {AR: {cutting: fixed, eps: 1e-9}}
grids: {benchmark: 8}
monte_carlo: {paths: 10000, seed: 1}
