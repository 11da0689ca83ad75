"""Formulas into machine code. It knows no SDE, no noise and no engine.

A formula is a Python function that works on many independent *lanes* at once, as NumPy code does on
arrays. NumPy makes one trip through memory for each operation. Here all the operations go into one
loop, each *turn* of which takes `WIDTH` lanes through the whole formula in registers.

Take one Euler step, with the memory that it works on:

    GRID = np.dtype([("x", float, 128), ("dt", float)])

    def step(grid):
        grid.x = grid.x + np.sin(grid.x) * grid.dt

    code = MachineCode({"step": Loop(step, GRID)}, scratch=(0, 0))

1. `records` calls `step` once, on a `Record` that holds no numbers. Reading `grid.x` notes a "load"
   from that field's offset, and gives a `Value`. `grid.dt` notes a "broadcast", since all lanes
   share it. The assignment notes a "store".
2. `trace` notes each operator and ufunc that is applied to a `Value`. No processor has a vector
   sine, so `functions` and `elementary` spell it out as a polynomial, which is traced in its turn.
3. `outline` keeps the operations that lead to the store, and sets their constants apart. If this
   outline has been compiled before, that code serves.
4. `emit` writes the outline as a loop in LLVM's text. The broadcast and all else that is the same
   in every lane come before the loop. `instructions` writes each line.
5. `jit` has LLVM compile that text, and `object_cache` keeps the result on disk.
   `code.run("step", [memory], scratch, 128)` then steps the 128 lanes of a real GRID in place.
   Compiled callers use `code.addresses["step"]`.

Python's `if` and `for` run during tracing, and leave nothing in the loop. So a formula may branch
on its settings at no cost, but it must choose between lanes with `np.where`.
"""
