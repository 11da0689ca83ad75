sde: {drift: 2 - 2*x, jump: z, x0: 1, T: 2}
measure:
  type: tempered-stable
  alpha: 0
  c: {plus: 10, minus: 0}
  lambda: 5
methods:
  fine: {cutting: fixed, eps: 0.002, small_jumps: omit}
  crude: {cutting: fixed, eps: 1}
grids:
  benchmark: 14
  coarse: [9, 10, 11]
monte_carlo: {loops: 1, paths: 2000, seed: 1}
error: terminal
