# A damped oscillator whose velocity is kicked by tempered stable noise.
# The exact values are from Lyapunov's equation and the characteristic function.
title: A damped oscillator under tempered stable noise

sde:
  states:
    x: {x0: 1, drift: v}
    v: {drift: -4 * x - 0.5 * v, jump: z}
  T: 5

measure: {type: tempered-stable, alpha: 1.2, c: 0.5, lambda: {plus: 2, minus: 4}}

# The cutoffs fall as the grids get finer.
methods:
  DC: {cutting: dynamic, eps: 0.1, h: balanced}
  AR: {cutting: fixed, eps: match-jumps}

quantities:
  x squared: {value: x^2, exact: 0.1919723}
  v squared: {value: v^2, exact: 0.5631742}
  wave: {value: cos(3 * x), exact: 0.4012904}
tolerance: 2%

observe: x                    # whose error `run` measures: any expression of the states
reference: shared             # one benchmark for all methods, so the cutting's error counts
grids: {benchmark: 12, coarse: [5, 6, 7, 8]}
monte_carlo: {loops: 2, paths: 1000, seed: 2025}
