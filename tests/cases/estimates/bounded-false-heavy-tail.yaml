# Right: 0.871052, from the characteristic function.
sde: {drift: -7.02 * x, x0: 1.31, T: 0.608}
measure: {type: nig, alpha: 10.9, beta: -3.97, delta: 0.34}
quantities: {q: cos(9.92 * x)}
tolerance: 0.005
monte_carlo: {seed: 869}
