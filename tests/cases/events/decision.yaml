# Right: upper = 1 / (1 + exp(-2)) = 0.880797, and time = tanh(1) = 0.761594.
sde: {drift: 1, diffusion: 1, stop: abs(x) >= 1, T: 50}
quantities: {upper: x > 0, time: t}
tolerance: 0.2%
