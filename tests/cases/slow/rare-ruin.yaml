# Right: exp(-11) / 1.5 = 1.1134e-5 (Cramér and Lundberg).
sde: {drift: 1.5, jump: -z, compensate: none, x0: 33, T: 300}
measure: {type: exponential, rate: 1, mean: 1}
quantities: {ruin: inf(x) < 0}
tolerance: 10%
