# Right: 4.0377 = sqrt(pi) * integral of exp(y^2) (1 + erf y) over [0, 1].
sde: {drift: -x, diffusion: 1, T: 100}
quantities: {q: "min(first(x > 1), T)"}
tolerance: 1%
