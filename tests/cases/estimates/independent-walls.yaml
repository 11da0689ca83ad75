# The two stationary laws are independent and exponential.
sde:
  states:
    x:
      drift: -1
      diffusion: 1
      reflect: [0, inf]
    y:
      drift: -1
      diffusion: 1
      reflect: [0, inf]
  T: 1000
monte_carlo: {seed: 1}
quantities: {q: x * y}
tolerance: 2%
