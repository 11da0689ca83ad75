# The paper's study for alpha 1.5, as published and at full size.
# Source: Platonov and Knopova, arXiv:2504.11988v1. The keys are explained in docs/.
title: The paper's SDE, alpha 1.5

# dX = drift dt + diffusion dB + the integral of jump against the compensated jump measure.
sde:
  drift: sin(x)        # an expression in t and x
  diffusion: 0         # an expression in t and x
  jump: cos(x) * z     # an expression in t, x and the jump's size z
  x0: 0
  T: 1

# The Levy density 1 / |z|^(1 + alpha) on |z| <= 1.
measure:
  type: truncated-stable
  alpha: 1.5

# The names are yours. Differences are the first method minus each other one.
methods:
  AR:
    cutting: fixed     # jumps above eps are simulated; a Gaussian term replaces the rest
    eps: 0.01
  DC:
    cutting: dynamic   # the cutoff grows with time: the tail mass above it is (t h)^(-eps)
    eps: 0.1
    h: 1.575e-28       # as printed; match-variance would solve for it

# k means 2^k regular steps. Each coarse path is compared with its benchmark path.
grids:
  benchmark: 17
  coarse: [9, 10, 11, 12, 13, 14, 15, 16]

p: [2, 4, 6, 8, 10]    # orders of the L^p norm of the error

monte_carlo:
  loops: 100           # raise it later, and only the new paths are simulated
  paths: 1000          # per loop
  seed: 2025

# published: noise is shared as in the authors' code, which gives their Table 1.
# coupled: a coarse step sums the benchmark's noise, and the errors converge.
protocol: published
