# Right: 0.905824 and 0.28804: X(3) is normal, mean 100 e^-3, variance 0.045 (1 - e^-6).
sde: {drift: -x, diffusion: 0.3, x0: 100, T: 3}
quantities: {above: "x > 4.7", excess: "max(x - 4.7, 0)"}
tolerance: 0.01
