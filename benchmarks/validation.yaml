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

  # Systems
  - name: Call, Heston
    source: Fang and Oosterlee (2008)
    set:
      sde:
        states: &heston
          S: {x0: 100, drift: r * S, diffusion: sqrt(v) * S}
          v: &variance {x0: v0, drift: kappa * (theta - v), diffusion: xi * sqrt(v), bounds: [0, inf]}
        correlation: {S v: -0.5711}
        parameters: {v0: 0.0175, kappa: 1.5768, theta: 0.0398, xi: 0.5751, r: 0}
      quantities.value: &call exp(-r * T) * max(S - 100, 0)
      tolerance: 0.3%
    value: 5.785155
  - name: Call at 100, Heston far from Feller's condition
    source: &andersen Andersen (2008), case I, as quoted in PyFENG
    set: &far
      sde:
        states: *heston
        correlation: {S v: -0.9}
        parameters: {v0: 0.04, kappa: 0.5, theta: 0.04, xi: 1, r: 0}
        T: 10
      quantities.value: *call
      tolerance: 1%
    value: 13.084670
  - name: Call at 140, Heston far from Feller's condition
    source: *andersen
    set:
      <<: *far
      quantities.value: max(S - 140, 0)
    value: 0.2957744
  - name: Call, Bates
    source: Broadie and Kaya (2006)
    set:
      sde:
        states:
          S: {x0: 100, drift: r * S, diffusion: sqrt(v) * S, jump: S * (exp(z) - 1)}
          v: *variance
        correlation: {S v: -0.79}
        parameters: {v0: 0.008836, kappa: 3.99, theta: 0.014, xi: 0.27, r: 0.0319}
        T: 5
      measure: {type: normal, rate: 0.11, mean: log(0.88) - 0.15^2 / 2, sd: 0.15}
      quantities.value: *call
      tolerance: 0.3%
    value: 20.164155
  - name: Call, jumps in price and variance at once
    source: Broadie and Kaya (2006)
    set:
      sde:
        states:
          S: {x0: 100, drift: r * S, diffusion: sqrt(v) * S, jump: S * (0.9171 * exp(-0.38 * z) - 1)}
          v: {<<: *variance, jump: z, compensate: none}
        correlation: {S v: -0.82}
        parameters: {v0: 0.007569, kappa: 3.46, theta: 0.008, xi: 0.14, r: 0.0319}
      measure: {type: exponential, rate: 0.47, mean: 0.05}
      quantities.value: *call
      tolerance: 0.3%
    value: 6.861875
  - name: Call, gamma-OU variance with leverage
    source: Riccati equations
    set:
      sde:
        states:
          S: {x0: 100, drift: r * S, diffusion: sqrt(v) * S, jump: S * (exp(-1.2606 * z) - 1)}
          v: {x0: 0.0145, drift: -0.5783 * v, jump: z, compensate: none, bounds: [0, inf]}
        parameters: {r: 0.03}
      measure: {type: exponential, rate: 1.4338 * 0.5783, mean: 1 / 11.6641}
      quantities.value: *call
      tolerance: 0.3%
    value: 9.806735
  - name: Call, stable jumps on a CIR clock
    source: Riccati equations
    set:
      sde:
        states:
          S: {x0: 100, drift: r * S, jump: S * (exp(y^(1 / 1.5) * z) - 1)}
          y: {x0: 1, drift: 1.5 * (1 - y), diffusion: sqrt(y), bounds: [0, inf]}
        parameters: {r: 0.03}
      measure: {type: stable, alpha: 1.5, c: {plus: 0, minus: 0.03}}
      quantities.value: *call
      tolerance: 0.3%
    value: 10.876305
  - name: Exchange option with a common jump
    source: A Poisson mixture of Margrabe's formula
    set:
      sde:
        states:
          S1: {x0: 100, drift: r * S1, diffusion: 0.2 * S1, jump: {J: S1 * (exp(z) - 1)}}
          S2:
            x0: 96
            drift: r * S2
            diffusion: 0.15 * S2
            jump: {J: S2 * (exp(z / 2) - 1), H: S2 * (exp(z) - 1)}
        correlation: {S1 S2: 0.5}
        parameters: {r: 0.05}
      drivers:
        J: {type: normal, rate: 0.8, mean: -0.1, sd: 0.15}
        H: {type: normal, rate: 0.5, mean: 0.05, sd: 0.1}
      quantities.value: exp(-r * T) * max(S1 - S2, 0)
      tolerance: 0.3%
    value: 10.391035
  - name: Geometric basket of five
    source: Closed form
    set:
      sde:
        states:
          S1: {x0: 100, drift: r * S1, diffusion: 0.15 * S1}
          S2: {x0: 100, drift: r * S2, diffusion: 0.2 * S2}
          S3: {x0: 100, drift: r * S3, diffusion: 0.25 * S3}
          S4: {x0: 100, drift: r * S4, diffusion: 0.3 * S4}
          S5: {x0: 100, drift: r * S5, diffusion: 0.35 * S5}
        correlation: {
          S1 S2: 0.5, S2 S3: 0.5, S3 S4: 0.5, S4 S5: 0.5,
          S1 S3: 0.25, S2 S4: 0.25, S3 S5: 0.25,
          S1 S4: 0.125, S2 S5: 0.125,
          S1 S5: 0.0625,
        }
        parameters: {r: 0.05}
      quantities.value: exp(-r * T) * max((S1 * S2 * S3 * S4 * S5)^(1 / 5) - 100, 0)
      tolerance: 0.3%
    value: 8.148693
  - name: Mean of a price with spikes
    source: Closed transform
    set: &spikes
      sde:
        states:
          x: {drift: -7 * x, diffusion: 1.4}
          y: {drift: -200 * y, jump: z, compensate: none}
        T: 0.5
      measure: {type: exponential, rate: 4, mean: 0.4}
      quantities.value: exp(x + y)
      tolerance: 0.3%
    value: 1.0834525
  - name: Call at 1 on a price with spikes
    source: Closed transform
    set:
      <<: *spikes
      quantities.value: max(exp(x + y) - 1, 0)
      tolerance: 1%
    value: 0.2014970
  - name: Call at 2 on a price with spikes
    source: Closed transform
    set:
      <<: *spikes
      quantities.value: max(exp(x + y) - 2, 0)
      tolerance: 1%
    value: 0.01373163
  - name: Bond under a CIR rate with jumps
    source: Riccati equations
    set:
      sde:
        states:
          r: {x0: 0.03, drift: 0.6 * (0.02 - r), diffusion: 0.14 * sqrt(r), jump: z, bounds: [0, inf]}
          I: {drift: r}
        compensate: none
        T: 5
      measure: {type: exponential, rate: 0.2, mean: 0.1}
      quantities.value: exp(-I)
      tolerance: 0.3%
    value: 0.8073897
  - name: Squared position of an oscillator, tempered stable
    source: Lyapunov's equation
    set: &oscillator
      sde:
        states:
          x: {x0: 1, drift: v}
          v: {drift: -4 * x - 0.5 * v, jump: z}
        T: 5
      measure: {type: cgmy, C: 0.5, G: 4, M: 2, Y: 1.2}
      quantities.value: x^2
      tolerance: 0.3%
    value: 0.1919723
  - name: Squared velocity of that oscillator
    source: Lyapunov's equation
    set:
      <<: *oscillator
      quantities.value: v^2
    value: 0.5631742
  - name: Cosine of that oscillator's position
    source: Closed exponent
    set:
      <<: *oscillator
      quantities.value: cos(3 * x)
    value: 0.4012904
  - name: Ruin of the sum of two insurance lines
    source: Laplace inversion
    set: &lines
      sde:
        states:
          u1: {x0: 5, drift: 1.7, jump: {J1: -z, J0: -0.6 * z}}
          u2: {x0: 5, drift: 1.3, jump: {J2: -z, J0: -0.4 * z}}
        compensate: none
        T: 10
      drivers:
        J0: {type: exponential, rate: 0.25, mean: 3}
        J1: {type: exponential, rate: 1, mean: 1}
        J2: {type: exponential, rate: 0.5, mean: 1.5}
      quantities.value: inf(u1 + u2) < 0
      tolerance: 0.3%
    value: 0.1549835
  - name: Both of those lines end below 0
    source: Quadrature over the common claims
    set:
      <<: *lines
      quantities.value: u1 < 0 and u2 < 0
      tolerance: 1%
    value: 0.02727373
  - name: Staying in the unit disc
    source: Bessel series
    set: &disc
      sde:
        states:
          x: {x0: 0.3, diffusion: 1}
          y: {x0: 0.4, diffusion: 1}
        T: 0.5
      quantities.value: first(x^2 + y^2 >= 1) > T
      tolerance: 0.3%
    value: 0.2528919
  - name: Capped exit time from the unit disc
    source: Bessel series
    set:
      <<: *disc
      quantities.value: min(first(x^2 + y^2 >= 1), T)
    value: 0.2875671
  - name: Cosine, Clark and Cameron
    source: Closed form
    set: &clark
      sde:
        states:
          x: {diffusion: 1}
          y: {diffusion: x}
      quantities.value: cos(y)
      tolerance: 0.3%
    value: 0.8050182
  - name: Positive part, Clark and Cameron
    source: Closed transform
    set:
      <<: *clark
      quantities.value: max(y, 0)
    value: 0.2485227
  - name: Call, NIG on a CIR clock
    source: Riccati equations
    set:
      sde:
        states:
          S: {x0: 100, drift: 0.03 * S, jump: S * (exp(z) - 1)}
          y: {x0: 1, drift: 1.2 * (0.8 - y), diffusion: 1.3 * sqrt(y), bounds: [0, inf]}
      measure: {type: nig, alpha: 15, beta: -5, delta: 0.5, intensity: y}
      quantities.value: exp(-0.03) * max(S - 100, 0)
      tolerance: 0.3%
    value: 8.626943
  - name: Count of a Hawkes process
    source: Moment equations
    set: &hawkes
      sde:
        states:
          l: {x0: 1, drift: 2 * (1 - l), jump: 1}
          n: {jump: 1}
        compensate: none
        T: 5
      measure: {type: poisson, rate: 1, intensity: l}
      quantities.value: n
      tolerance: 0.3%
    value: 9.006738
  - name: Square of that count
    source: Moment equations
    set:
      <<: *hawkes
      quantities.value: n^2
    value: 110.330205
  - name: Call, two volatility regimes
    source: Fourier, with a matrix exponential
    set:
      sde:
        states:
          S: {x0: 100, drift: 0.05 * S, diffusion: (0.15 + 0.25 * j) * S}
          j: {jump: 1 - 2 * j}
        compensate: none
      measure: {type: poisson, rate: 1, intensity: 2 + j}
      quantities.value: exp(-0.05) * max(S - 100, 0)
      tolerance: 0.3%
    value: 12.299159
  - name: Protein of an expressed gene
    source: Moment equations
    set: &gene
      sde:
        states:
          m: {jump: {transcribed: 1, m_decays: -1}}
          p: {jump: {translated: 1, p_decays: -1}}
        compensate: none
        T: 4
      drivers:
        transcribed: {type: poisson, rate: 4}
        m_decays: {type: poisson, rate: 1, intensity: m}
        translated: {type: poisson, rate: 2, intensity: m}
        p_decays: {type: poisson, rate: 0.5, intensity: p}
      quantities.value: p
      tolerance: 0.3%
    value: 11.962321
  - name: Square of that protein
    source: Moment equations
    set:
      <<: *gene
      quantities.value: p^2
    value: 172.664659
  - name: That protein times its mRNA
    source: Moment equations
    set:
      <<: *gene
      quantities.value: m * p
    value: 52.039618
  - name: Monomers left by dimerisation
    source: SBML test suite, case 00030
    set: &dimers
      sde:
        states:
          p: {x0: 100, jump: {joins: -2, parts: 2}}
          q: {jump: {joins: 1, parts: -1}}
        compensate: none
        T: 50
      drivers:
        joins: {type: poisson, rate: 0.0005, intensity: p * (p - 1)}
        parts: {type: poisson, rate: 0.01, intensity: q}
      quantities.value: p
      tolerance: 0.3%
    value: 28.542298
  - name: Square of those monomers
    source: SBML test suite, case 00030
    set:
      <<: *dimers
      quantities.value: p^2
    value: 837.60045
