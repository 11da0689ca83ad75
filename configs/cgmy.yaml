# An exponential CGMY model of a price, with a Brownian term.
title: Exponential CGMY model

sde:
  drift: r * x                # the jumps are compensated, so E X(T) = x0 exp(r T)
  diffusion: s * x
  jump: x * (exp(z) - 1)      # z is the jump of the log-price
  x0: 100
  parameters: {r: 0.03, s: 0.1}

measure: {type: cgmy, C: 0.1, G: 6, M: 12, Y: 1.2}

methods:
  AR: {cutting: fixed, eps: 0.005}
  DC: {cutting: dynamic, eps: 0.1, h: match-jumps}

reference: shared             # one benchmark for all methods, so the cutting's error counts
grids: {benchmark: 14, coarse: [6, 7, 8, 9, 10, 11]}
p: [1, 2]
monte_carlo: {loops: 10, paths: 1000, seed: 2025}
