sde: {drift: t, diffusion: 1, t0: 1, T: 2, x0: "normal(0, 0.5)"}
times: [1.1, 1.2]
grids: {benchmark: 10}
monte_carlo: {paths: 20000, seed: 1}
