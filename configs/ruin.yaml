# The probability of ruin by time 10 in the Cramér-Lundberg model, with no capital. For `estimate`.
# The exact value is from the tests of the R package ruin.
title: Ruin of an insurer

# Premiums come in at the rate 1.1. Claims come at the rate 1, and are exponential with mean 1.
sde: {drift: 1.1, jump: -z, compensate: none, T: 10}
measure: {type: double-exponential, rate: 1, p: 1, eta: 1}

quantities:
  ruin: {value: inf(x) < 0, exact: 0.785427}
tolerance: 0.2%
