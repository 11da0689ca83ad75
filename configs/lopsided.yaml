# DC against AR with the same number of large jumps, where upward jumps outweigh downward ones.
title: Equal jumps, sides 1000 to 1, alpha 1

sde: {drift: sin(x), jump: cos(x) * z}
measure: {type: truncated-stable, alpha: 1, c: {plus: 1, minus: 0.001}}

# DC gives each side the same number of jumps. AR gives each the same cutoff.
methods:
  DC omit: {cutting: dynamic, eps: 0.1, h: theory, small_jumps: omit}
  AR omit: {cutting: fixed, eps: match-jumps, small_jumps: omit}
  DC: {cutting: dynamic, eps: 0.1, h: theory}
  AR: {cutting: fixed, eps: match-jumps}

reference: shared
grids: {benchmark: 13, coarse: [4, 5, 6, 7, 8]}
p: [1, 2]
monte_carlo: {loops: 16, paths: 1024, seed: 2025}
error: terminal
