# DC with h = n^(-1/eps) against AR with eps = 1/n, whose jumps grow like n^alpha.
title: DC against AR with eps = 1/n, alpha 1.5

sde: {drift: sin(x), jump: cos(x) * z}
measure: {type: truncated-stable, alpha: 1.5}

methods:
  DC: {cutting: dynamic, eps: 0.1, h: theory}
  AR: {cutting: fixed, eps: theory}

# Small, since AR's benchmark has 350,000 jumps a path already.
grids: {benchmark: 12, coarse: [3, 4, 5, 6, 7, 8, 9]}
p: [2]
monte_carlo: {loops: 2, paths: 1024, seed: 2025}
