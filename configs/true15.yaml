# The paper's AR and DC for alpha 1.5, against one reference, so that the cutting's error counts.
title: The paper's methods against one reference, alpha 1.5

sde: {drift: sin(x), jump: cos(x) * z}
measure: {type: truncated-stable, alpha: 1.5}

methods:
  AR: {cutting: fixed, eps: 0.01}
  DC: {cutting: dynamic, eps: 0.1, h: 1.575e-28}   # as printed in the paper

reference: shared
grids: {benchmark: 18, coarse: [9, 10, 11, 12, 13, 14]}
p: [1, 2]
monte_carlo: {loops: 8, paths: 1024, seed: 2025}
