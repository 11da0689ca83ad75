sde: {jump: z < x / 2, compensate: none, x0: 2}
measure: {type: density, density: 1, support: [0, 30]}
grids: {benchmark: 4}
monte_carlo: {paths: 20000, seed: 1}
