# run. Right: 504 large jumps expected at k = 12.
sde: {drift: sin(x), jump: cos(x) * z}
measure: {type: truncated-stable, alpha: 0.5, intensity: t^(-0.5)}
methods:
  EM: {cutting: fixed, eps: theory}
  omit: {cutting: fixed, eps: theory, small_jumps: omit}
grids: {benchmark: 12, coarse: [4, 5, 6, 7, 8]}
p: [2, 4]
monte_carlo: {paths: 1000, seed: 1}
