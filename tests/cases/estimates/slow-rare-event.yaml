# Right: Phi(-4.75) = 1.01708e-06.
sde: {diffusion: 1}
quantities: {q: "x > 4.75"}
tolerance: 20%
