sde: {diffusion: sign(x), jump: 0.01*z, x0: 0.1}
measure: {type: truncated-stable, alpha: 0.5}
methods:
  DC: {cutting: dynamic, eps: 0.1, h: theory, small_jumps: omit}
grids:
  benchmark: 13
  coarse: [5, 6, 7, 8, 9]
monte_carlo: {loops: 1, paths: 1000, seed: 1}
