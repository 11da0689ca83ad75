sde: {compensate: none}
measure: {type: points, sizes: 1, rates: 2}
grids: {benchmark: 2}
monte_carlo: {paths: 20000, seed: 1}
