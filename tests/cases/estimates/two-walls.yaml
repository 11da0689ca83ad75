# One coarse step could cross the interval many times. The stationary density is exp(2 x / 9).
sde:
  drift: 1
  diffusion: 3
  x0: 1
  reflect: [0, 2]
  T: 365
monte_carlo: {seed: 1}
quantities: {q: x > 1.8}
tolerance: 2%
