# Right: 2 Phi(-sqrt 2) = 0.157299, by reflection.
sde: {diffusion: 1, x0: 2, T: 15}
quantities: {q: "first(x < 0) <= 2"}
tolerance: 1%
