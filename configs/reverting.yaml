# Four cuttings with the same number of large jumps, where the drift forgets the early ones.
title: Equal jumps, drift -10 x, alpha 1

sde: {drift: -10 * x, jump: z}
measure: {type: truncated-stable, alpha: 1}

methods:
  AR: {cutting: fixed, eps: balanced, small_jumps: omit}
  DC: {cutting: dynamic, eps: 0.1, h: match-jumps, small_jumps: omit}
  weighted: {cutting: weighted, eps: match-jumps, small_jumps: omit}
  mine: {cutting: custom, cutoff: eps * (1.1 - t), eps: match-jumps, small_jumps: omit}

reference: shared
grids: {benchmark: 12, coarse: [5, 6, 7, 8]}
monte_carlo: {loops: 2, paths: 1024, seed: 2025}
error: terminal
