# Right: e - 2.65 = 0.0682818.
sde: {drift: x, x0: 1}
quantities: {q: "max(x - 2.65, 0)"}
tolerance: 0.001
