sde: {drift: '0.1', jump: z, x0: 100000000000.0}
measure: {type: truncated-stable, alpha: 1}
methods:
  A: {cutting: fixed, eps: 0.1}
grids:
  benchmark: 14
  coarse: [3, 4, 5]
monte_carlo: {loops: 1, paths: 200, seed: 1}
error: terminal
