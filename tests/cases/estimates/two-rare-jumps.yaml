# Only a path with a jump of each driver differs from 1.
sde:
  states:
    a:
      jump: {A: 1}
    b:
      jump: {B: 1}
  compensate: none
drivers:
  A: {type: poisson, rate: 0.005}
  B: {type: poisson, rate: 0.005}
monte_carlo: {seed: 1}
quantities: {q: 1 + 2e4 * a * b}
tolerance: 2%
