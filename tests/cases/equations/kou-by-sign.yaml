sde: {jump: z}
measure: {type: density, density: 3 * (4 * exp(-10 * z) * (1 + sign(z)) / 2 + 3 * exp(5 * z) * (1 - sign(z)) / 2)}
methods: {AR: {cutting: fixed, eps: 1e-9}}
grids: {benchmark: 8}
monte_carlo: {paths: 10000, seed: 1}
