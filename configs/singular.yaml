# DC against AR with the same number of large jumps, where c is singular at t = 0.
title: Equal jumps, c = t^(-0.3) z, alpha 1

sde:
  jump: t^(-sigma) * z
  parameters: {sigma: 0.3}
measure: {type: truncated-stable, alpha: 1}

# With small jumps omitted and no drift, the error at T is the cutting's alone.
methods:
  DC 0.3: {cutting: dynamic, eps: 0.3, h: theory, small_jumps: omit}   # eps = alpha sigma
  AR: {cutting: fixed, eps: match-jumps, small_jumps: omit}
  DC 0.1: {cutting: dynamic, eps: 0.1, h: match-jumps, small_jumps: omit}
  DC 0.6: {cutting: dynamic, eps: 0.6, h: match-jumps, small_jumps: omit}

grids: {benchmark: 11, coarse: [4, 5, 6, 7, 8]}
p: [2]
monte_carlo: {loops: 40, paths: 1024, seed: 2025}
error: terminal
theory: {sigma: 0.3, zeta: 0.6}   # Assumption 3 needs sigma p (1 + zeta) < 1
