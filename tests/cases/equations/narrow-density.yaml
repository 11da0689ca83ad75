sde: {jump: z}
measure: {type: density, density: 2 * exp(-(z + 0.2)^2 / (2 * 1e-6^2)) / (1e-6 * sqrt(2 * pi))}
methods: {AR: {cutting: fixed, eps: 1e-9}}
grids: {benchmark: 8}
monte_carlo: {paths: 10000, seed: 1}
