# Right: 2 Phi(-sqrt 5) = 0.025347, from the lognormal law.
sde: {diffusion: x, x0: 1, T: 20}
quantities: {q: "min(x, 1)"}
tolerance: 0.003
