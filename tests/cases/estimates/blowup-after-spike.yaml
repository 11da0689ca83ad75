# Right: isi = 43.644 (backward equation by finite differences, two meshes agree).
sde: {drift: (-(x + 65) + 2 * exp((x + 50) / 2) + 14) / 10, diffusion: 1.5, x0: -65, T: 400}
quantities:
  isi: "min(first(x > -30), T)"
tolerance: 1%
