# DC against AR with the same number of large jumps, on the paper's SDE.
title: Equal jumps, the paper's SDE, alpha 1.5

sde: {drift: sin(x), jump: cos(x) * z}
measure: {type: truncated-stable, alpha: 1.5}

# A dynamic cutting has 2 n / (1 - eps) jumps under h: theory. The others match the first.
methods:
  DC 0.1: {cutting: dynamic, eps: 0.1, h: theory}
  AR: {cutting: fixed, eps: match-jumps}
  DC 0.4: {cutting: dynamic, eps: 0.4, h: match-jumps}

grids: {benchmark: 13, coarse: [4, 5, 6, 7, 8, 9, 10]}
p: [2]
monte_carlo: {loops: 16, paths: 1024, seed: 2025}
