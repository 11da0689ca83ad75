# Right: 1 + 1e5 Phi(-4.3) = 1.85399 (or the caveat never-seen).
sde: {diffusion: 1}
quantities: {q: "x^2 + 1e5 * (x > 4.3)"}
tolerance: 3%
