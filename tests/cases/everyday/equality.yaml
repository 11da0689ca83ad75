# estimate. Right: 0.5020, by recursion on the embedded chain.
sde:
  states:
    S: {x0: 999, jump: {infect: -1}}
    I: {x0: 1, jump: {infect: 1, recover: -1}}
  compensate: none
  T: 50
drivers:
  infect: {type: poisson, rate: 0.5, intensity: S * I / 1000}
  recover: {type: poisson, rate: 0.25, intensity: I}
quantities: {minor: S > 950 and I == 0}
tolerance: 0.01
