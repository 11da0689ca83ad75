measure:
  - {type: tempered-stable, alpha: 0, c: 5, lambda: 20}
  - {type: points, sizes: -0.3, rates: 0.5}
grids: {benchmark: 6}
monte_carlo: {paths: 20000, seed: 1}
