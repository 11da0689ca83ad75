# Right: collapse = 0.11152 (backward equation by finite differences, two meshes agree).
sde: {drift: 0.5 * x * (1 - x) - 0.1, diffusion: 0.15 * x, x0: 0.7, T: 50}
quantities:
  collapse: inf(x) < 0.05
tolerance: 1%
