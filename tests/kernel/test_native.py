"""The kernel's cache on disk."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from levysim.kernel.native import Kernel, announcing

def double(x):
    return 2 * x

kernel = Kernel(double)
with announcing(lambda: print("compiling", end=" ")):
    kernel.load(0)
print(kernel.compiled(21))
"""


@pytest.mark.slow
def test_a_damaged_numba_cache_is_replaced(tmp_path):
    (tmp_path / "small.py").write_text(KERNEL)

    def printed():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, tmp_path / "small.py"]
        return subprocess.check_output(command, env=environment, text=True).strip()

    assert printed() == "compiling 42"
    for pattern, length in (("*.nbi", 0), ("*.nbc", 100)):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:length])
        assert printed() == "compiling 42"
    assert printed() == "42"
