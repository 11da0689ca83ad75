sde: {T: 100}
measure: {type: truncated-stable, alpha: 1.5}
methods:
  DC: {cutting: dynamic, eps: 0.1, h: theory}
grids:
  benchmark: 10
  coarse: [7]
monte_carlo: {loops: 1, paths: 2000, seed: 1}
