# A jump coefficient that does not factor, integrated by quadrature at every step.
title: A saturating jump coefficient

sde:
  drift: 1 - x
  jump: atan(x * z)           # not g(t) f(x) k(z); `levysim check` shows the quadrature's accuracy
  x0: 1

measure:
  type: truncated-stable
  alpha: {plus: 1.2, minus: 0.8}

methods:
  AR: {cutting: fixed, eps: 0.02}
  DC: {cutting: dynamic, eps: 0.1, h: match-variance}

reference: shared             # one benchmark for all methods, so the cutting's error counts
grids: {benchmark: 11, coarse: [4, 5, 6, 7, 8]}
p: [2]
monte_carlo: {loops: 4, paths: 500, seed: 2025}
