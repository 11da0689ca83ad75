sde: {drift: 1, jump: z}
measure: {type: truncated-stable, alpha: 1.5}
methods:
  A: {cutting: fixed, eps: 0.01}
  B: {cutting: fixed, eps: 0.1}
grids:
  benchmark: 12
  coarse: [4, 6, 8]
monte_carlo: {loops: 1, paths: 2000, seed: 1}
error: terminal
