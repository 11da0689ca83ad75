# Right: 0.000213, from the stationary density 1 / (pi (1 - x^2 + x^4)).
sde: {drift: -x^3, compensate: small, T: 8}
measure: {type: stable, alpha: 1, scale: 1}
methods: {DC: {step: implicit}}
quantities: {far: abs(x) > 10}
tolerance: 0.00004
