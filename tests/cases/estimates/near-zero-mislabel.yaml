# Right: bond = 147327.2 (affine formula); the right caveat is heavy-tail.
sde: {drift: 0.3 * (0.02 - x), diffusion: 0.3, x0: 0.02, T: 30}
quantities:
  bond: exp(-integral(x))
tolerance: 5%
