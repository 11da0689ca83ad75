# run. Right: at k = 8, EM has an error near 0.33, as with `intensity: 1`, and is ahead.
sde: {drift: sin(x), jump: cos(x) * z}
measure: {type: truncated-stable, alpha: 1.5, intensity: 1 + 0.01 * t}
methods:
  EM: {cutting: fixed, eps: balanced}
  omit: {cutting: fixed, eps: balanced, small_jumps: omit}
grids: {benchmark: 13, coarse: [4, 5, 6, 7, 8]}
p: 2
monte_carlo: {paths: 1000, seed: 1}
