# A damped oscillator whose velocity is kicked by tempered stable noise.
# The exact values are from Lyapunov's equation and the characteristic function.
title: A damped oscillator under tempered stable noise

sde:
  states:
    x: {x0: 1, drift: v}
    v: {drift: -4 * x - 0.5 * v, jump: z}
  T: 5

measure: {type: tempered-stable, alpha: 1.2, c: 0.5, lambda: {plus: 2, minus: 4}}

methods:
  AR: {cutting: fixed, eps: 0.02}
  DC: {cutting: dynamic, eps: 0.1, h: match-jumps}

quantities:
  x squared: {value: x^2, exact: 0.1919723}
  v squared: {value: v^2, exact: 0.5631742}
  wave: {value: cos(3 * x), exact: 0.4012904}
tolerance: 1%

observe: x                    # whose error `run` measures: any expression of the states
reference: shared             # one benchmark for all methods, so the cutting's error counts
grids: {benchmark: 13, coarse: [5, 6, 7, 8, 9]}
monte_carlo: {loops: 4, paths: 1000, seed: 2025}
