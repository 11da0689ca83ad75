# Which eps is best for DC, where c is singular at t = 0? A sweep, at equal numbers of jumps.
title: DC's best eps for c = t^(-0.3) z, alpha 1

sde: {jump: t^(-0.3) * z}
measure: {type: truncated-stable, alpha: 1}

methods:
  AR: {cutting: fixed, eps: balanced, small_jumps: omit}
  DC: {cutting: dynamic, h: match-jumps, small_jumps: omit}

# Every value gives one study. The least omitted variance is at eps = alpha × 0.3.
sweep:
  methods.DC.eps: [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]

grids: {benchmark: 7, coarse: [3, 4, 5]}
monte_carlo: {loops: 40, paths: 1000, seed: 2025}
error: terminal
