# Right: E x^3 = 0.135408 from the OU cumulants, so eps 0.9 errs by -0.05 at a rate near 0.
sde: {drift: -2 * x, x0: 1}
measure: {type: truncated-stable, alpha: 0.5, c: {plus: 1, minus: 0}}
methods: {crude: {cutting: fixed, eps: 0.9}, fine: {cutting: fixed, eps: 0.01}}
quantities: {q: x^3}
grids: {benchmark: 10, coarse: [4, 5, 6]}
error: terminal
p: 1
monte_carlo: {paths: 50000, seed: 1}
