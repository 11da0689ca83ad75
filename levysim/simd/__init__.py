"""A compiler from NumPy formulas to SIMD machine code. It knows no SDE, no noise and no engine.

A formula is a Python function that works on many independent *lanes* at once, as NumPy code does on
arrays. NumPy makes one trip through memory for each operation. Here all the operations go into one
loop, each iteration of which takes `WIDTH` lanes through the whole formula in registers.

Take one Euler step, with the memory that it works on:

    GRID = np.dtype([("x", float, 128), ("dt", float)])

    def step(grid):
        grid.x = grid.x + np.sin(grid.x) * grid.dt

    code = MachineCode({"step": Loop(step, GRID)}, scratch=(0, 0))

1. `trace` calls `step` once, on a `Record` that holds no numbers. Reading `grid.x` records a "load"
   from that field's offset, and gives a `Value`. `grid.dt` records a "broadcast", since all lanes
   share it. Each operator and ufunc on a `Value` is recorded too, and the assignment is a "store".
2. No processor has a vector sine, so `functions` and `elementary` expand it into a polynomial,
   which is traced like the rest. `lookup` does the same for a search in a table.
3. `emit` keeps the operations that lead to the store, and sets their constants apart. What is left
   is a *template*. If it has been compiled before, that code serves.
4. Otherwise `emit` writes the template as a loop in LLVM IR, with `instructions` for each line. The
   broadcast, and all else that is the same in every lane, comes before the loop.
5. `jit` has LLVM compile that text, and keeps the result on disk.
   `code.run("step", [memory], scratch, 128)` then steps the 128 lanes of a real GRID in place.
   Compiled callers use `code.addresses["step"]`.

Python's `if` and `for` run during tracing, and leave nothing in the loop. So a formula may branch
on its settings at no cost, but it must choose between lanes with `np.where`.
"""
