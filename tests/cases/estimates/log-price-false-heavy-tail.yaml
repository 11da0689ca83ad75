# Right: 0.0305716, from the NIG cumulant function.
sde: {drift: 0.05 * x, jump: x * (exp(z) - 1), x0: 100}
measure: {type: nig, alpha: 15, beta: -5, delta: 0.5}
quantities: {q: log(x / 100)}
tolerance: 0.002
