"""Traced loops to machine code, and the means for Numba code to reach it."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic

from levysim.engines.compiled.elementary import FUNCTIONS
from levysim.engines.compiled.trace import Loop, Rows

Formula = Callable[[Rows, Rows, Rows, Rows], None]
_LLVM_LOCK = threading.Lock()


class MachineCode:
    """Compiled formulas. Their addresses hold for as long as this object lives."""

    def __init__(self, formulas: Mapping[str, Formula], row_length: int) -> None:
        module = ir.Module()
        for name, formula in formulas.items():
            Loop(module, name, FUNCTIONS).write(formula, row_length)
        with _LLVM_LOCK:
            machine = _target_machine()
            self._context = binding.create_context()
            parsed = binding.parse_assembly(str(module), self._context)
            parsed.triple = machine.triple
            parsed.data_layout = str(machine.target_data)
            # The IR needs no optimising beyond the code generator's own.
            self._engine = binding.create_mcjit_compiler(parsed, machine)
            self._engine.finalize_object()
            self.addresses = {name: self._engine.get_function_address(name) for name in formulas}
        self.assembly = lambda: str(machine.emit_assembly(parsed))

    def __del__(self) -> None:
        self._engine.close()  # before its context


def _target_machine() -> Any:
    """This processor, or the one that NUMBA_CPU_NAME and NUMBA_CPU_FEATURES name."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = config.CPU_FEATURES
    if features is None:
        features = "" if config.CPU_NAME else binding.get_host_cpu_features().flatten()
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=config.CPU_NAME or binding.get_host_cpu_name(), features=features, opt=2, jit=True
    )


@intrinsic
def call(typing: Any, address: Any, a: Any, b: Any, c: Any, d: Any, lanes: Any) -> Any:
    """Run the traced loop at `address` on four contiguous arrays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = [
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[1:5], arguments[1:5], strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [*(p.type for p in pointers), ir.IntType(64)])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), [*pointers, arguments[5]])

    return types.void(types.int64, a, b, c, d, types.int64), generate
