"""Formulas to machine code."""

import ctypes
import re
import threading
import weakref
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from llvmlite import binding
from numba import config
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from levysim.vector.emit import FUNCTION, module_text
from levysim.vector.functions import FUNCTIONS
from levysim.vector.instructions import BESSEL_K, WIDTH
from levysim.vector.records import MAX_RECORDS, Loop
from levysim.vector.trace import Trace

_LLVM_LOCK = threading.Lock()
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (MAX_RECORDS + 3))


class MachineCode:
    """Compiled loops. Their addresses hold for as long as this object lives.

    An address is that of a loop's table: a pointer to its code, and then its constants as vectors.
    """

    def __init__(self, loops: Mapping[str, Loop], scratch: tuple[int, ...]) -> None:
        """`scratch` is the shape of the array that callers lend the loops: rows, and lanes."""
        self._functions: dict[str, _Function] = {}
        self._tables: dict[str, np.ndarray] = {}
        for name, loop in loops.items():
            text, constants = module_text(loop.record_on(Trace(FUNCTIONS)), scratch)
            with _LLVM_LOCK:
                function = self._functions[name] = _compiled(text)
            words = np.array([function.address, *constants], np.uint64)
            self._tables[name] = aligned(np.repeat(words, WIDTH))
        self.addresses = {name: table.ctypes.data for name, table in self._tables.items()}

    def run(
        self, name: str, records: Sequence[np.ndarray], scratch: np.ndarray, lanes: int
    ) -> None:
        """Call a loop from Python."""
        addresses = [records[i % len(records)].ctypes.data for i in range(MAX_RECORDS)]
        loop = _SIGNATURE(self._functions[name].address)
        loop(*addresses, scratch.ctypes.data, lanes, self.addresses[name])


def aligned(array: np.ndarray) -> np.ndarray:
    """A flat copy that starts on a vector's boundary."""
    memory = np.empty(array.size + WIDTH, array.dtype)
    copy = memory[-memory.ctypes.data % (8 * WIDTH) // 8 :][: array.size]
    copy[:] = array.ravel()
    return copy


class _Function:
    def __init__(self, text: str) -> None:
        if BESSEL_K in text:
            binding.add_symbol(BESSEL_K, _bessel_k_address())
        context, machine = binding.create_context(), _target_machine()
        module = binding.parse_assembly(text, context)
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        # The IR needs no optimising beyond the code generator's own.
        engine = binding.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        self.address = engine.get_function_address(FUNCTION)
        weakref.finalize(self, _free, engine, context).atexit = False


# Methods, levels and studies of one equation have most of their loops in common.
_compiled = lru_cache(maxsize=128)(_Function)


def _bessel_k_address() -> int:
    """SciPy's `kv` for real arguments, which the C library lacks."""
    exported = cython_special.__pyx_capi__
    name = next(
        n
        for n in exported
        if re.fullmatch(r"__pyx_fuse_\dkv", n) and "complex" not in repr(exported[n])
    )
    return int(get_cython_function_address(cython_special.__name__, name))


def _free(engine: Any, context: Any) -> None:
    """In this order. The garbage collector would take any, and crash if the context went first."""
    engine.close()
    context.close()


def _target_machine() -> Any:
    """This processor, or the one that NUMBA_CPU_NAME, _CPU_FEATURES and _ENABLE_AVX describe."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = config.CPU_FEATURES
    if features is None:
        features = "" if config.CPU_NAME else binding.get_host_cpu_features().flatten()
    if not config.ENABLE_AVX:
        features = f"{features},-avx".lstrip(",")  # last, so that it takes all that needs AVX along
    return binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=config.CPU_NAME or binding.get_host_cpu_name(), features=features, opt=2, jit=True
    )
