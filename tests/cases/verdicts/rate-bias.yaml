sde: {drift: x, x0: 1, jump: 0}
measure: {type: truncated-stable, alpha: 1, c: 0}
methods:
  A: {cutting: fixed, eps: 0.1}
grids:
  benchmark: 11
  coarse: [6, 7, 8]
monte_carlo: {loops: 1, paths: 10, seed: 1}
error: terminal
