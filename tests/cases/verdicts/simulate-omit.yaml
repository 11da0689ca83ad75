sde: {drift: 2, jump: z}
measure:
  type: tempered-stable
  alpha: 0
  c: {plus: 10, minus: 0}
  lambda: 5
methods:
  omit: {cutting: fixed, eps: 0.2, small_jumps: omit}
  gauss: {cutting: fixed, eps: 0.2}
grids: {benchmark: 6}
monte_carlo: {loops: 1, paths: 20000, seed: 1}
