# Heston's stochastic volatility, with the parameters of Fang and Oosterlee (2008).
# The exact call is from the model's Riccati equations.
title: Heston's model

sde:
  states:
    S: {x0: 100, diffusion: sqrt(v) * S}
    v:
      x0: 0.0175
      drift: kappa * (theta - v)
      diffusion: xi * sqrt(v)
      bounds: [0, inf]        # a step may take v below 0, and whatever reads it then sees 0
  correlation: {S v: -0.5711} # each state's own Brownian motion has the state's name
  parameters: {kappa: 1.5768, theta: 0.0398, xi: 0.5751}

quantities:
  call: {value: "max(S - 100, 0)", exact: 5.785155434}
  variance: {value: v, exact: theta + (0.0175 - theta) * exp(-kappa)}
tolerance: 0.5%

grids: {benchmark: 12, coarse: [4, 5, 6, 7, 8]}
p: [1, 2]
monte_carlo: {loops: 10, paths: 1000, seed: 2025}
