# Right: 2 Phi(-1) = 0.317311, by reflection.
sde: {diffusion: 1, x0: 1, T: 100}
quantities: {q: "first(x < 0) <= 1"}
tolerance: 1%
