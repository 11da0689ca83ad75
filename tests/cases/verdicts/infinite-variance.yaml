sde: {jump: tanh(z/t)}
measure:
  type: truncated-stable
  alpha: 1.2
  c: {plus: 1, minus: 0}
methods:
  AR: {cutting: fixed, eps: 0.05}
grids: {benchmark: 8}
monte_carlo: {loops: 1, paths: 30000, seed: 1}
