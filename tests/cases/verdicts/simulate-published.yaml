sde: {jump: z}
measure: {type: truncated-stable, alpha: 1.5}
methods:
  AR: {cutting: fixed, eps: 0.01}
  DC: {cutting: dynamic, eps: 0.1, h: match-variance}
  DC.5: {cutting: dynamic, eps: 0.5, h: match-variance}
grids: {benchmark: 8}
monte_carlo: {loops: 1, paths: 20000, seed: 1}
protocol: published
