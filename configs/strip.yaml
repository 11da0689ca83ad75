# A strip of calls under Merton's model, with their deltas and one vega.
# `for` makes a quantity for each strike K and maturity u, all on the same paths.
title: A strip of calls, and its Greeks

sde:
  x0: spot
  drift: r * x
  diffusion: sigma * x
  jump: x * (exp(z) - 1)
  parameters: {spot: 100, r: 0.03, sigma: 0.2}

measure: {type: normal, rate: 0.3, mean: -0.1, sd: 0.15}

quantities:
  call:
    value: exp(-r * u) * max(at(u, x) - K, 0)
    for: {u: [0.5, 1], K: {from: 80, to: 120, count: 9}}
  delta:
    value: exp(-r * T) * max(x - K, 0)
    for: {K: {from: 80, to: 120, count: 9}}
    derivative: spot
    tolerance: 0.005
  vega: {value: "exp(-r * T) * max(x - 100, 0)", derivative: sigma}
tolerance: 1%
