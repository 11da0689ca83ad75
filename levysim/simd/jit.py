"""Just-in-time compilation of loops by LLVM, with a cache in memory and one on disk.

What a caller holds of a loop is the address of its *table*. Each entry of the table is one word,
repeated to fill a vector. The first is the address of the code, and the others are the formula's
constants. To run the loop, call that code and pass it the table. Loops that differ only in their
constants thus share their code, and a Numba kernel can call a loop that did not exist when the
kernel was compiled.

With jumps, compiling would take half of a short estimate, so object code is also kept on disk.
"""

import ctypes
import hashlib
import json
import re
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding
from numba import config, njit
from numba.extending import get_cython_function_address
from scipy.special import cython_special

from levysim.files import write_atomically
from levysim.simd.emit import FUNCTION, Template, module_text, template_of
from levysim.simd.functions import FUNCTIONS
from levysim.simd.instructions import BESSEL_K, WIDTH, Constant, TableEntry
from levysim.simd.trace import MAX_RECORDS, NUMBER_BYTES, Loop, Trace

# Hex digits of a file's name. A loop replaces any other of its name, so there are at most 4,096.
_NAME_LENGTH = 3
_DIGEST_LENGTH = 12  # hex digits: enough to tell versions apart, and short in a file's name
_LLVM_LOCK = threading.Lock()
# The records, and then the scratch array, the number of lanes and the table.
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * (MAX_RECORDS + 3))
_VECTOR_BYTES = WIDTH * NUMBER_BYTES
_OPTIMISATION = 2  # LLVM's usual level. At 0 it compiles under twice as fast.
_CACHE_SIZE = 128  # more would save compilations in a long-lived process, and hold more memory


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
            template, constants = template_of(trace)
            with _LLVM_LOCK:
                function = _compiled(template, scratch)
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
    """Return a flat copy that starts on a vector's boundary in memory."""
    memory = np.empty(array.size + WIDTH, array.dtype)
    bytes_to_boundary = -memory.ctypes.data % _VECTOR_BYTES
    start = bytes_to_boundary // NUMBER_BYTES
    copy = memory[start : start + array.size]
    copy[:] = array.ravel()
    return copy


@cache
def folder() -> Path | None:
    """Return the folder in which Numba would cache this file, or None if none is writable."""
    try:
        return Path(njit(cache=True)(_with_checksum).stats.cache_path)
    except RuntimeError:
        return None


@cache
def digest_of_sources(*layers: str) -> str:
    """Return a digest of all modules in these folders of the package."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for layer in layers:
        for path in sorted((package / layer).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:_DIGEST_LENGTH]


class _ObjectCode(NamedTuple):
    code: bytes
    entries: list[TableEntry]  # what its table must hold


class _Function:
    """The machine code of one template, at `address`. It is freed with this object."""

    def __init__(self, template: Template, scratch: tuple[int, ...]) -> None:
        source = repr((template, scratch, _processor(), binding.llvm_version_info))
        code, self.entries = _cached_on_disk(source, partial(_compile, template, scratch))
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
_compiled = lru_cache(maxsize=_CACHE_SIZE)(_Function)


def _cached_on_disk(source: str, make: Callable[[], _ObjectCode]) -> _ObjectCode:
    """Read object code from its file, or else make it and write the file.

    `source` is all that the code depends on, besides this folder's modules. A file holds a
    checksum, a line with the table's entries, and the code. The checksum also covers the source, so
    a stale or damaged file is never used.
    """
    directory = folder()
    if directory is None:
        return make()
    key = hashlib.sha256(f"{digest_of_sources('simd')} {source}".encode()).digest()
    path = directory / f"loop-{key.hex()[:_NAME_LENGTH]}.bin"
    with suppress(OSError):
        stored = path.read_bytes()
        content = stored[len(key) :]
        if stored == _with_checksum(key, content):
            return _unpacked(content)
    made = make()
    with suppress(OSError):
        write_atomically(path, _with_checksum(key, _packed(made)))
    return made


def _with_checksum(key: bytes, content: bytes) -> bytes:
    return hashlib.sha256(key + content).digest() + content


def _packed(made: _ObjectCode) -> bytes:
    entries = [(entry.constant.position, entry.is_real) for entry in made.entries]
    return json.dumps(entries).encode() + b"\n" + made.code


def _unpacked(content: bytes) -> _ObjectCode:
    line, _, code = content.partition(b"\n")
    entries = [TableEntry(Constant(position), is_real) for position, is_real in json.loads(line)]
    return _ObjectCode(code, entries)


def _compile(template: Template, scratch: tuple[int, ...]) -> _ObjectCode:
    """Compile a template. It needs no optimisation beyond the code generator's own."""
    text, entries = module_text(template, scratch)
    with binding.create_context() as context, _module(text, context) as module:
        return _ObjectCode(_target_machine().emit_object(module), entries)


def _module(text: str, context: Any) -> Any:
    machine = _target_machine()
    module = binding.parse_assembly(text, context)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    return module


def _bessel_k_address() -> int:
    """Return the address of SciPy's `kv` for real arguments, which the C library lacks."""
    # Cython exports one variant for each type of argument. A capsule's repr has its signature.
    real_variant = next(
        name
        for name, capsule in cython_special.__pyx_capi__.items()
        if re.fullmatch(r"__pyx_fuse_\dkv", name) and "complex" not in repr(capsule)
    )
    return int(get_cython_function_address(cython_special.__name__, real_variant))


def _free(engine: Any, context: Any) -> None:
    """Close the engine first. The garbage collector might take the context first, and crash."""
    engine.close()
    context.close()


def _processor() -> tuple[str, str, str]:
    """Return the target's triple, and the name and features of its processor.

    They are the host's, unless NUMBA_CPU_NAME, _CPU_FEATURES or _ENABLE_AVX say otherwise.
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
