sde: {jump: z}
measure: {type: truncated-stable, alpha: 1.9}
methods:
  independent: {cutting: dynamic, eps: 0.1, h: theory, coupling: independent}
  omit: {cutting: dynamic, eps: 0.1, h: theory, small_jumps: omit}
grids:
  benchmark: 12
  coarse: [5, 6, 7, 8, 9]
monte_carlo: {loops: 1, paths: 2000, seed: 1}
error: terminal
