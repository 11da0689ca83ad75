# One path in thousands reaches the kink. A quadrature gives the mean.
sde:
  states:
    x: {drift: -x, diffusion: 1}
    damage: {drift: '1 + 1e5 * max(x - 2.5, 0)'}
monte_carlo: {seed: 1}
quantities: {q: damage}
tolerance: 2%
