# Right: 15.78, by finite differences.
sde: {drift: x - x^3, x0: -1, stop: x >= 0, T: 400}
measure: {type: stable, alpha: 1.5, scale: 0.3}
quantities: {time: t}
tolerance: 2%
