# Milstein's step beside Euler's, on Merton's model: strong rates of 1 and 1/2.
title: Milstein against Euler

sde: {drift: 0.05 * x, diffusion: 0.4 * x, jump: x * (exp(z) - 1), x0: 1}
measure: {type: normal, rate: 1, mean: -0.1, sd: 0.2}

methods:
  Euler: {step: euler}
  Milstein: {step: milstein}

error: terminal   # the sup falls at a rate of 1/2 under any step
grids: {benchmark: 13, coarse: [4, 5, 6, 7, 8]}
p: 1
monte_carlo: {loops: 4, paths: 1000, seed: 2025}
