"""The Euler schemes of Platonov and Knopova. Each part of their paper is in one file:

    the cuttings: AR, and DC (Section 3)   cutting.py       FixedCutting, DynamicCutting
    λ(t) and its inverse                   jump_rates.py    JumpRate
    Algorithm 1, the jump times            jump_times.py    next_jump_time
    Algorithm 2, the jump sizes            jump_sizes.py    draw_tail_mass, jump_sizes
    Algorithm 3, one path                  path.py          simulate_paths
    its update of X                        euler_step.py    euler_step, large_jump
    Schemes 1 and 2, (4.5) and (4.6)       small_jumps.py   scheme_1, scheme_2
    the variance σ_i² and the compensator  integrals/
    the coupling in Theorem 4.1's proof    couplings/transport.py

`stages.py` has what levysim adds around the step, and `plan/published.py` the choices of the
published experiment. `specification.py` and `engine.py` define an engine's input and output.

Formulas on `Lanes` serve both engines. The NumPy engine (`path.py`) calls them on arrays of paths.
The compiled engine (`kernel/`) calls them once on tracing values, so Python's loops and branches
cost it nothing. The order of their floating-point operations is part of each seed's results.
"""
