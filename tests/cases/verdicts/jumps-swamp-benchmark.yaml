sde: {jump: x*z, x0: 1}
measure: {type: truncated-stable, alpha: 1.5, c: 0.1, radius: 0.5}
methods:
  AR: {cutting: fixed, eps: 0.0002}
grids:
  benchmark: 10
  coarse: [3, 4, 5, 6, 7]
monte_carlo: {loops: 1, paths: 1500, seed: 1}
error: terminal
