sde: {drift: sin(x), jump: cos(x)*z}
measure: {type: truncated-stable, alpha: 1.0}
methods:
  AR: {cutting: fixed, eps: 0.1}
grids:
  benchmark: 8
  coarse: [5]
monte_carlo: {loops: 200, paths: 100, seed: 1}
protocol: published
p: [2, 10]
