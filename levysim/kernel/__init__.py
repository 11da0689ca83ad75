"""The compiled engine: Algorithm 3 for 128 paths at a time. Its interface is `engine`.

The *kernel* is Numba code that decides what steps next (`walk`, `jump_steps`, `quadrature`). It
knows no equation, so it is compiled once and cached on disk. The arithmetic is in vector *loops*,
which `loops` traces from the formulas of `scheme/` for each study. `layout` defines the memory that
both work on. A *lane* is the position of one path in the vectors.
"""
