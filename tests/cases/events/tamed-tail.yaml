# Cauchy noise in a quartic well. The stationary density is 1 / (pi (1 - x^2 + x^4)), so
# far = 0.000213, square = 1 and inside = 0.74203. Tamed steps make far 22 times too large.
sde: {drift: -x^3, compensate: small, x0: 0, T: 10}
measure: {type: stable, alpha: 1, c: 1 / pi}
methods: {DC: {cutting: dynamic, eps: 0.1, h: balanced, step: tamed}}
grids: {benchmark: 12}
monte_carlo: {paths: 20000}
quantities:
  far: abs(x) > 10
  square: x^2
  inside: abs(x) < 1
