# The last few of 100,000 deaths take most of the time. Its mean is the harmonic number 12.0901.
sde: {jump: -1, compensate: none, x0: 100000, T: 40, stop: x <= 0}
measure: {type: poisson, rate: 1, intensity: x}
quantities: {time: t}
tolerance: 1%
