# Merton's jump diffusion.
title: Merton jump diffusion

sde:
  drift: mu * x
  diffusion: s * x
  jump: x * (exp(z) - 1)
  x0: 100
  parameters: {mu: 0.05, s: 0.2}

# Jumps of the log-price come at `rate` a year.
measure: {type: normal, rate: 3, mean: -0.1, sd: 0.15}

# The jumps are finitely many, so a tiny cutoff simulates them all.
methods:
  all jumps: {cutting: fixed, eps: 1e-9}
  cut at 0.05: {cutting: fixed, eps: 0.05}

reference: shared             # one benchmark for all methods, so the cutting's error counts
grids: {benchmark: 14, coarse: [6, 7, 8, 9, 10, 11]}
p: [1, 2]
monte_carlo: {loops: 10, paths: 1000, seed: 2025}
error: terminal               # the difference at T, in place of the sup over time
