# The first step of every coarse grid overshoots the stop.
sde: {drift: -0.1 * x, x0: "uniform(80, 120)", stop: x <= 5, T: 500}
quantities: {time: t}
tolerance: 1%
