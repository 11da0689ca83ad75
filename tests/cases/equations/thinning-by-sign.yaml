sde: {drift: "min(0.5 * x, 10)", jump: (1 + sign(0.5 * x - z)) / 2, x0: 2}
measure: {type: density, density: 1, support: [0, 10]}
methods: {AR: {cutting: fixed, eps: 1e-9}}
grids: {benchmark: 8}
monte_carlo: {paths: 10000, seed: 1}
