# Expectations with known values. `accuracy` is the known value's own, as a share of it.
# A row takes a shipped config by `example`, or the price model below, and then its `set`.
price: &price
  sde.drift: (r - q) * x
  sde.jump: x * (exp(z) - 1)
  sde.x0: 100
  tolerance: 0.2%

rows:
  - name: Call, CGMY, Y 0.5
    source: Fang and Oosterlee (2008)
    set:
      <<: *price
      sde.parameters: {r: 0.1, q: 0}
      measure: {type: cgmy, C: 1, G: 5, M: 5, Y: 0.5}
      quantities.value: exp(-r) * max(x - 100, 0)
    value: 19.812949
  - name: Put, CGMY, Y 1.5
    source: Fang and Oosterlee (2008), by parity
    example: cgmy-option
    value: 40.274647
  - name: Call, variance gamma
    source: Fang and Oosterlee (2008)
    set:
      <<: *price
      sde.parameters: {r: 0.1, q: 0}
      measure: {type: variance-gamma, sigma: 0.12, theta: -0.14, nu: 0.2}
      quantities.value: exp(-r) * max(x - 90, 0)
    value: 19.099355
  - name: Call, NIG
    source: The tests of fypy
    set:
      <<: *price
      sde.parameters: {r: 0.05, q: 0.01}
      measure: {type: nig, alpha: 15, beta: -5, delta: 0.5}
      quantities.value: exp(-r) * max(x - 100, 0)
    value: 9.630007
  - name: Call, Merton
    source: The tests of fypy
    set:
      <<: *price
      sde.diffusion: 0.12 * x
      sde.parameters: {r: 0.05, q: 0.01}
      measure: {type: normal, rate: 0.4, mean: -0.12, sd: 0.18}
      quantities.value: exp(-r) * max(x - 100, 0)
    value: 8.675685
  - name: Asian call on 13 dates, NIG
    source: Fusai and Meucci
    set:
      <<: *price
      sde.parameters: {r: 0.0367, q: 0}
      measure: {type: nig, alpha: 6.1882, beta: -3.8941, delta: 0.1622}
      quantities.value: exp(-r) * max(mean(x, 12) - 100, 0)
    value: 5.0606
  - name: Lookback on 253 dates, CGMY
    source: Feng and Linetsky, as quoted in Premia's manual
    set:
      <<: *price
      sde.parameters: {r: 0.05, q: 0.02}
      measure: {type: cgmy, C: 4, G: 50, M: 60, Y: 0.7}
      quantities.value: exp(-r) * (sup(x, 252) - x)
    value: 13.8600
  - name: Lookback over all times, CGMY
    source: Kudryavtsev, in Premia's manual
    set:
      <<: *price
      sde.parameters: {r: 0.05, q: 0.02}
      measure: {type: cgmy, C: 4, G: 50, M: 60, Y: 0.7}
      quantities.value: exp(-r) * (sup(x) - x)
    value: 14.2675
    accuracy: 0.001
  - name: Down-and-out put, CGMY
    source: Kudryavtsev, in Premia's manual
    example: barrier
    value: 0.566907
    accuracy: 0.005
  - name: First passage, Kou
    source: Kou and Wang's Laplace transform
    set:
      sde: {drift: 0.1, diffusion: 0.2, compensate: none}
      measure: {type: double-exponential, rate: 3, p: 0.5, eta: {plus: 50, minus: 1 / 0.03}}
      quantities.value: sup(x) >= 0.3
      tolerance: 0.2%
    value: 0.255844
  - name: Ruin by time 10
    source: The tests of the R package ruin
    example: ruin
    value: 0.785427
  - name: Fractional moment, singular c
    source: Closed form
    example: weak-error
    set:
      methods: {DC: {cutting: dynamic, eps: 0.375, h: balanced}}
      tolerance: 0.2%
    value: 1.105831
  - name: Exit time of Brownian motion
    source: Closed form
    example: exit-time
    value: 1
