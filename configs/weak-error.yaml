# The weak error of both cuttings for dX = t^(-0.25) dZ, with Z stable. For `run` or `estimate`.
# After the experiment in the paper's authors' later code (github.com/d-platonov/simulations),
# which gives both methods 100 jumps. Here both have 2n.
title: Weak errors, c = t^(-0.25) z, alpha 1.5

sde: {jump: t^(-0.25) * z}
measure: {type: stable, alpha: 1.5, c: 0.2992067}

methods:
  AR omit: {cutting: fixed, eps: balanced, small_jumps: omit}
  DC omit: {cutting: dynamic, eps: 0.375, h: match-jumps, small_jumps: omit}
  AR: {cutting: fixed, eps: match-jumps}
  DC: {cutting: dynamic, eps: 0.375, h: match-jumps}

quantities:
  moment: {value: abs(x)^0.3, exact: 1.105831}   # from the closed form
tolerance: 1%

grids: {benchmark: 7, coarse: [0, 1, 2, 3, 4, 5, 6]}
p: 1
error: terminal
monte_carlo: {loops: 100, paths: 1000, seed: 2025}
