# Right: 9.006738, from the moment equations.
sde:
  states:
    l: {drift: 2 * (1 - l), jump: 1, x0: 1}
    n: {jump: 1}
  compensate: none
  T: 5
measure: {type: poisson, rate: 1, intensity: l}
quantities: {count: n}
tolerance: 0.5%
