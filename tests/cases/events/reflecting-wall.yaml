# Right: sqrt(2 / pi) = 0.797885. The bridge's minimum makes this exact on any grid.
sde: {diffusion: 1, reflect: [0, inf]}
quantities: {mean: x}
tolerance: 0.2%
