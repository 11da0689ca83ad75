sde: {drift: x - x^3, jump: 0.5 * z, x0: 1, T: 100}
measure: {type: stable, alpha: 1.5}
methods: {AR: {cutting: fixed, eps: 0.1, step: tamed}}
grids: {benchmark: 13}
monte_carlo: {paths: 2000, seed: 1}
