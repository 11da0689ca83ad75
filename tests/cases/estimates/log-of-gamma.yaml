# A quarter of the paths end below 1e-30. The mean is digamma(0.02) = -50.5448.
sde: {compensate: none, T: 0.02}
measure:
  type: tempered-stable
  alpha: 0
  c: {plus: 1, minus: 0}
  lambda: 1
monte_carlo: {seed: 1}
quantities: {q: log(x)}
tolerance: 2%
