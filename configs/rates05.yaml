# Theorem 4.1's rates for alpha 0.5, with three treatments of the small jumps.
title: Rates with h = n^(-1/eps), alpha 0.5

sde: {drift: sin(x), jump: cos(x) * z}
measure: {type: truncated-stable, alpha: 0.5}

methods:
  omit: {cutting: dynamic, eps: 0.1, h: theory, small_jumps: omit}          # Scheme 1
  independent: {cutting: dynamic, eps: 0.1, h: theory, coupling: independent}
  transport: {cutting: dynamic, eps: 0.1, h: theory, coupling: transport}   # Scheme 2, as proved

grids: {benchmark: 16, coarse: [5, 6, 7, 8, 9, 10, 11, 12]}
p: [1.75, 2, 4]
monte_carlo: {loops: 2, paths: 1024, seed: 2025}
theory: {gamma: 1, zeta: 1, sigma: 0}   # the exponents in the theorem's assumptions
