# Right: 100 exp(0.05) - 3 exp(0.025) = 102.051164.
sde: {drift: 0.05 * x, diffusion: 0.2 * x, x0: 100, events: [{at: [0.5], set: {x: x - 3}}]}
quantities: {forward: x}
tolerance: 0.02
