sde: {drift: -200 * x, diffusion: 1, x0: 1}
measure: {type: truncated-stable, alpha: 1.5, c: 0}
grids: {benchmark: 12, coarse: [4, 5, 6, 7, 8, 9]}
monte_carlo: {paths: 1000, seed: 1}
methods: {AR: {cutting: fixed, eps: 1e-9}}
