sde: {compensate: small}
measure: {type: stable, alpha: 1, c: 1/pi}
grids: {benchmark: 8}
monte_carlo: {paths: 20000, seed: 1}
