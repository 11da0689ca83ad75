measure: {type: density, density: "2 / pi * exp(-z) * besselk(1, 5 * abs(z)) / abs(z)"}
grids: {benchmark: 8}
monte_carlo: {paths: 20000, seed: 1}
