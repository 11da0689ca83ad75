"""Formulas to machine code."""

import threading
from collections.abc import Mapping
from typing import Any

from llvmlite import binding
from numba import config

from levysim.engines.compiled.elementary import FUNCTIONS
from levysim.engines.compiled.emit import module_text
from levysim.engines.compiled.trace import Formula, Trace

_LLVM_LOCK = threading.Lock()


class MachineCode:
    """Compiled formulas. Their addresses hold for as long as this object lives."""

    def __init__(self, formulas: Mapping[str, Formula]) -> None:
        self._text = module_text({name: Trace(f, FUNCTIONS) for name, f in formulas.items()})
        with _LLVM_LOCK:
            # The IR needs no optimising beyond the code generator's own.
            self._engine = binding.create_mcjit_compiler(*self._module_and_machine())
            self._engine.finalize_object()
            self.addresses = {name: self._engine.get_function_address(name) for name in formulas}

    def assembly(self) -> str:
        with _LLVM_LOCK:
            module, machine = self._module_and_machine()
            return str(machine.emit_assembly(module))

    def _module_and_machine(self) -> tuple[Any, Any]:
        """For this processor, or the one that NUMBA_CPU_NAME and NUMBA_CPU_FEATURES name."""
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        features = config.CPU_FEATURES
        if features is None:
            features = "" if config.CPU_NAME else binding.get_host_cpu_features().flatten()
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=config.CPU_NAME or binding.get_host_cpu_name(), features=features, opt=2, jit=True
        )
        module = binding.parse_assembly(self._text, binding.create_context())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        return module, machine
