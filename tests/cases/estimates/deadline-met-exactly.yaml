# Without a claim the drift arrives just at t = 1. So before is 0, and by is exp(-0.5).
sde: {drift: 1, jump: -z, compensate: none, T: 2}
measure: {type: exponential, rate: 0.5, mean: 1}
quantities: {before: first(x >= 1) < 1, by: first(x >= 1) <= 1}
tolerance: 0.01
