# DC against AR with the same number of large jumps, on a system: a pendulum under two drivers.
title: Equal jumps, a pendulum with two drivers

# J kicks the velocity, by less where the pendulum is level. K moves the angle at which it rests.
sde:
  states:
    angle: {x0: 1, drift: v}
    v: {drift: -4 * sin(angle - rest) - 0.5 * v, jump: {J: cos(angle) * z}}
    rest: {drift: -rest, jump: {K: z / 2}}
drivers:
  J: {type: truncated-stable, alpha: 1.5}
  K: {type: truncated-stable, alpha: 1.2}
observe: v

# DC gives all four sides one level. AR gives them one cutoff, and so J most of the jumps.
methods:
  DC 0.1: {cutting: dynamic, eps: 0.1, h: theory}
  AR: {cutting: fixed, eps: match-jumps}

grids: {benchmark: 12, coarse: [3, 4, 5, 6, 7, 8]}
p: [2]
monte_carlo: {loops: 8, paths: 1024, seed: 2025}
