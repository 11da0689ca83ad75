"""Traced loops to machine code."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

from llvmlite import binding, ir
from numba import config

from levysim.engines.compiled.elementary import FUNCTIONS
from levysim.engines.compiled.trace import Constants, Loop, Rows

Formula = Callable[[Rows, Rows, Rows, Rows], None]
_LLVM_LOCK = threading.Lock()


class MachineCode:
    """Compiled formulas. Their addresses hold for as long as this object lives."""

    def __init__(self, formulas: Mapping[str, Formula], row_length: int) -> None:
        module = ir.Module()
        constants = Constants(module)
        for name, formula in formulas.items():
            Loop(constants, name, FUNCTIONS).write(formula, row_length)
        constants.finish()
        with _LLVM_LOCK:
            machine = _target_machine()
            # Otherwise a stored minimum becomes a masked store, which is very slow on AMD.
            text = str(module).replace("  store <", "  store volatile <")
            parsed = binding.parse_assembly(text, binding.create_context())
            parsed.triple = machine.triple
            parsed.data_layout = str(machine.target_data)
            # The IR needs no optimising beyond the code generator's own.
            self._engine = binding.create_mcjit_compiler(parsed, machine)
            self._engine.finalize_object()
            self.addresses = {name: self._engine.get_function_address(name) for name in formulas}
        self.assembly = lambda: str(machine.emit_assembly(parsed))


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
