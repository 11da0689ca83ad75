# A small study of the paper's SDE that runs in seconds. Start here.
# Change any key from the command line, as in --set measure.alpha=0.5 --set p=[1,2].
title: Smoke test

# dX = drift dt + diffusion dB + the integral of jump against the compensated jump measure.
sde:
  drift: sin(x)         # an expression in t and x
  diffusion: 0          # an expression in t and x
  jump: cos(x) * z      # an expression in t, x and the jump's size z
  x0: 0
  T: 1

# The Levy density 1 / |z|^(1 + alpha) on |z| <= 1. Other types: tempered-stable, stable, density.
measure:
  type: truncated-stable
  alpha: 1.5

# The names are yours. Differences are the first method minus each other one.
methods:
  AR:
    cutting: fixed      # jumps above eps are simulated; a Gaussian term replaces the rest
    eps: 0.05
  DC:
    cutting: dynamic    # the cutoff grows with time: the tail mass above it is (t h)^(-eps)
    eps: 0.1
    h: 5.27e-18         # or match-variance, match-jumps, theory

# k means 2^k regular steps. Each coarse path is compared with its benchmark path.
grids:
  benchmark: 13
  coarse: [6, 7, 8, 9, 10]

p: [2]                  # orders of the L^p norm of the error

monte_carlo:
  loops: 4              # raise it later, and only the new paths are simulated
  paths: 500            # per loop
  seed: 2025

protocol: coupled       # published shares noise as the paper's code does
