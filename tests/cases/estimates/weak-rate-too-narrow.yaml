# Right: 1.4188, from Euler's exact variance less 1/2.
sde: {drift: -x, diffusion: 1, T: 10}
quantities: {q: x^2}
grids: {benchmark: 10, coarse: [3, 4, 5, 6]}
error: terminal
p: 1
monte_carlo: {paths: 100000, seed: 1}
