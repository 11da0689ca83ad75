sde: {jump: z * (1 + 9 * (sign(t - 0.7) - sign(t - 0.7 - 1/252)) / 2)}
measure: {type: density, density: 50 * exp(-z), support: [0, inf]}
grids: {benchmark: 12}
methods: {AR: {cutting: fixed, eps: 1e-9}}
monte_carlo: {paths: 10000, seed: 1}
