"""Formulas to machine code: each loop is traced, written as text, and compiled by LLVM.

What a caller holds of a loop is the address of its *table*. Each entry of the table is one word,
repeated to fill a vector. The first is the address of the code, and the others are the formula's
constants. To run the loop, call that code and pass it the table. Loops that differ only in their
constants thus share their code, and a Numba kernel can call a loop that did not exist when the
kernel was compiled.
"""

import ctypes
import re
import threading
import weakref
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from llvmlite import binding
from numba import config
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from levysim.vector import object_cache
from levysim.vector.emit import FUNCTION, module_text
from levysim.vector.functions import FUNCTIONS
from levysim.vector.instructions import BESSEL_K, WIDTH
from levysim.vector.object_cache import ObjectCode
from levysim.vector.outline import Outline, outline_of
from levysim.vector.records import MAX_RECORDS, NUMBER_BYTES, Loop
from levysim.vector.trace import Trace

_LLVM_LOCK = threading.Lock()
# The records, and then the scratch array, the number of lanes and the table.
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (MAX_RECORDS + 3))
_VECTOR_BYTES = WIDTH * NUMBER_BYTES
_OPTIMISATION = 2  # LLVM's usual level. At 0 it compiles under twice as fast.
_KEPT_FUNCTIONS = 128  # more would save compilations in a long-lived process, and hold more memory


class MachineCode:
    """Compiled loops. Their tables' `addresses` hold for as long as this object lives."""

    def __init__(self, loops: Mapping[str, Loop], scratch: tuple[int, ...]) -> None:
        """`scratch` is the shape of the array that callers lend the loops: rows, and lanes."""
        self._functions: dict[str, _Function] = {}
        self._tables: dict[str, np.ndarray] = {}
        self._memory: list[Any] = []  # which the code reads, and so must live as long
        for name, loop in loops.items():
            trace = loop.record_on(Trace(FUNCTIONS))
            self._memory.append(trace.memory)
            outline, constants = outline_of(trace)
            with _LLVM_LOCK:
                function = _compiled(outline, scratch)
            self._functions[name] = function
            bits = [entry.bits(constants) for entry in function.entries]
            words = np.array([function.address, *bits], np.uint64)
            self._tables[name] = aligned(np.repeat(words, WIDTH))
        self.addresses = {name: table.ctypes.data for name, table in self._tables.items()}

    def run(
        self, name: str, records: Sequence[np.ndarray], scratch: np.ndarray, lanes: int
    ) -> None:
        """Call a loop from Python. Arguments that it does not read are filled with repeats."""
        addresses = [records[i % len(records)].ctypes.data for i in range(MAX_RECORDS)]
        loop = _SIGNATURE(self._functions[name].address)
        loop(*addresses, scratch.ctypes.data, lanes, self.addresses[name])


def aligned(array: np.ndarray) -> np.ndarray:
    """A flat copy that starts on a vector's boundary."""
    memory = np.empty(array.size + WIDTH, array.dtype)
    bytes_to_boundary = -memory.ctypes.data % _VECTOR_BYTES
    start = bytes_to_boundary // NUMBER_BYTES
    copy = memory[start : start + array.size]
    copy[:] = array.ravel()
    return copy


class _Function:
    """The machine code of one outline, at `address`. It is freed with this object."""

    def __init__(self, outline: Outline, scratch: tuple[int, ...]) -> None:
        source = repr((outline, scratch, _processor(), binding.llvm_version_info))
        code, self.entries = object_cache.kept_or_made(source, partial(_compile, outline, scratch))
        if BESSEL_K.encode() in code:
            binding.add_symbol(BESSEL_K, _bessel_k_address())
        context = binding.create_context()
        engine = binding.create_mcjit_compiler(_module("", context), _target_machine())
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        self.address = engine.get_function_address(FUNCTION)
        finalizer = weakref.finalize(self, _free, engine, context)
        finalizer.atexit = False


# Methods, levels and studies of one equation have most of their loops in common.
_compiled = lru_cache(maxsize=_KEPT_FUNCTIONS)(_Function)


def _compile(outline: Outline, scratch: tuple[int, ...]) -> ObjectCode:
    """The text needs no optimising beyond the code generator's own."""
    text, entries = module_text(outline, scratch)
    with binding.create_context() as context, _module(text, context) as module:
        return ObjectCode(_target_machine().emit_object(module), entries)


def _module(text: str, context: Any) -> Any:
    machine = _target_machine()
    module = binding.parse_assembly(text, context)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    return module


def _bessel_k_address() -> int:
    """SciPy's `kv` for real arguments, which the C library lacks."""
    # Cython exports one variant for each type of argument. A capsule's repr has its signature.
    real_variant = next(
        name
        for name, capsule in cython_special.__pyx_capi__.items()
        if re.fullmatch(r"__pyx_fuse_\dkv", name) and "complex" not in repr(capsule)
    )
    return int(get_cython_function_address(cython_special.__name__, real_variant))


def _free(engine: Any, context: Any) -> None:
    """In this order. The garbage collector would take any, and crash if the context went first."""
    engine.close()
    context.close()


def _processor() -> tuple[str, str, str]:
    """This one, or the one that NUMBA_CPU_NAME, _CPU_FEATURES and _ENABLE_AVX describe.

    That is its kind and system, its name, and its features.
    """
    features = config.CPU_FEATURES
    if features is None:
        features = "" if config.CPU_NAME else binding.get_host_cpu_features().flatten()
    if not config.ENABLE_AVX:
        features = f"{features},-avx".lstrip(",")  # last, so that it takes all that needs AVX along
    return binding.get_process_triple(), config.CPU_NAME or binding.get_host_cpu_name(), features


def _target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, name, features = _processor()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu=name, features=features, opt=_OPTIMISATION, jit=True)
