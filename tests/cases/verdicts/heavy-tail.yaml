sde: {diffusion: x, x0: 1, jump: 0}
measure: {type: truncated-stable, alpha: 1, c: 0}
methods:
  A: {cutting: fixed, eps: 0.1}
grids:
  benchmark: 8
  coarse: [3, 4, 5]
monte_carlo: {loops: 1, paths: 1000, seed: 50}
error: terminal
