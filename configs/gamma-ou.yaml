# An Ornstein-Uhlenbeck process driven by a gamma process.
title: Gamma-driven Ornstein-Uhlenbeck process

sde:
  drift: -kappa * x
  jump: z
  compensate: none            # the jumps are added as they are
  x0: 1
  T: 2
  parameters: {kappa: 2}

# Density c exp(-lambda z) / z, on z > 0 alone.
measure:
  type: tempered-stable
  alpha: 0
  c: {plus: 10, minus: 0}
  lambda: 5

methods:
  AR: {cutting: fixed, eps: 0.001}
  DC: {cutting: dynamic, eps: 0.1, h: match-jumps}

reference: shared             # one benchmark for all methods, so the cutting's error counts
grids: {benchmark: 14, coarse: [6, 7, 8, 9, 10, 11]}
p: [2, 4]
monte_carlo: {loops: 10, paths: 1000, seed: 2025}
