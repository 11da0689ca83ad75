# Right: slope 0.409; errors -0.1063 -0.0822 -0.0616 -0.0454, by convolving the stopped Gaussian walk, less 2 Phi(-1).
sde: {diffusion: x < 1}
quantities: {q: "x >= 1"}
grids: {benchmark: 10, coarse: [2, 3, 4, 5]}
error: terminal
p: 1
monte_carlo: {paths: 100000, seed: 1}
