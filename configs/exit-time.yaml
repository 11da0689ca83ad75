# The mean time for Brownian motion to leave (-1, 1), which is 1. For `estimate`.
title: The exit time of Brownian motion

# One path in 2,000,000 is still inside at T, so stopping there changes nothing.
sde: {diffusion: 1, T: 12}

quantities:
  exit time:
    value: min(first(abs(x) > 1), T)
    exact: 1
tolerance: 0.2%
