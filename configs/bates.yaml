# Bates's model: Heston's, with Merton's jumps in the price.
# The exact call is from its Riccati equations. Broadie and Kaya (2006) give 20.1642.
title: Bates's model

sde:
  states:
    S:
      x0: 100
      drift: r * S
      diffusion: sqrt(v) * S
      jump: S * (exp(z) - 1)  # by `measure`. A state without this key does not jump.
    v:
      x0: 0.008836
      drift: kappa * (theta - v)
      diffusion: xi * sqrt(v)
      bounds: [0, inf]
  correlation: {S v: -0.79}
  T: 5
  parameters: {r: 0.0319, kappa: 3.99, theta: 0.014, xi: 0.27}

measure: {type: normal, rate: 0.11, mean: log(0.88) - 0.15^2 / 2, sd: 0.15}

quantities:
  call: {value: "exp(-r * T) * max(S - 100, 0)", exact: 20.164155}
tolerance: 0.5%

grids: {benchmark: 12, coarse: [5, 6, 7, 8, 9]}
p: [1, 2]
monte_carlo: {loops: 10, paths: 1000, seed: 2025}
