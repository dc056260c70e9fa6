"""The kernel cache on a cluster, and kernels without it."""

import fcntl
import os
import subprocess
import sys

import pytest

from halofind.support import intrinsics, jit, kernel_cache
from support.processes import execute

KERNELS = f"""
import sys
import numpy as np
from {intrinsics.__name__} import *
from {jit.__name__} import inlined, kernel, on_compile

on_compile.append(lambda: print("miss", file=sys.stderr, flush=True))

@inlined
def _twice(value):
    return 2 * value

@kernel
def twice(value):
    return _twice(value)

@kernel
def operations(counts, narrow):
    assume(len(counts) == 2)
    before = atomic_add(counts, 0, 5), atomic_max(counts, 1, 9), atomic_max(counts, 1, 4)
    narrow[0] = narrow[0] - narrow[1]
    bits = float_bits(np.float32(1.0))
    places = lowest_bit(40), lowest_bit(-2**63), bit_length(40), bit_length(-1), bit_length(0)
    swaps = swap_if(counts, 0, 5, 7), swap_if(counts, 0, 6, 8)
    return *before, *places, bit_count(40), *swaps, bits, bits_float(bits + 2**23), narrow[1] << 40
"""
CACHE = kernel_cache.__name__


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "kernels.py").write_text(KERNELS)
    return tmp_path / "cache"


def doubling(setup="", **env):
    """Runs a kernel in a new process, and returns whether it was in the cache."""
    code = f"{setup}\nfrom kernels import twice; print(twice(21))"
    done = execute(sys.executable, "-c", code, env=env)
    assert done.stdout == "42\n"
    return "miss" not in done.stderr


def test_each_cpu_has_its_own_entry_even_without_locks(cache):
    no_locks = (
        "import errno, fcntl\n"
        "def flock(*_): raise OSError(errno.ENOLCK, 'No locks available')\n"
        "fcntl.flock = flock"
    )
    assert not doubling(no_locks)
    (own,) = cache.rglob("twice*.kernel")
    content = own.read_bytes()
    own.unlink()  # the other node starts before this entry is visible, which is the race
    assert not doubling(no_locks, NUMBA_CPU_NAME="generic")
    assert not own.exists()
    own.write_bytes(content)
    assert doubling(no_locks)
    assert doubling(no_locks, NUMBA_CPU_NAME="generic")


def test_a_cached_kernel_runs_without_numba():
    assert not doubling()
    assert doubling("import sys; sys.modules['numba.core'] = None")


def test_damaged_machine_code_is_compiled_again(cache):
    doubling()
    (entry,) = cache.rglob("twice*.kernel")
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content)
    assert [doubling(), doubling()] == [False, True]


def test_a_failed_compilation_releases_its_lock(cache):
    code = (
        "import numba; from kernels import twice\n"
        "try: twice(None)\n"
        "except numba.TypingError: print('failed', flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as failed:
        assert failed.stdout.readline() == b"failed\n"
        (lock,) = cache.rglob("twice*.lock")
        with lock.open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        failed.communicate(b"\n")


def test_a_lock_whose_holder_is_stuck_or_dead_is_no_obstacle(cache):
    doubling()
    (lock,) = cache.rglob("twice*.lock")
    lock.with_suffix(".kernel").unlink()
    with lock.open("ab") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert not doubling(f"import {CACHE} as cache; cache._PATIENCE_SECONDS = 0.2")
    lock.with_suffix(".kernel").unlink()
    assert not doubling(f"import {CACHE} as cache; cache._PATIENCE_SECONDS = 1e9")


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.codegen.CPUCodeLibrary.serialize_using_object_code",
        "numba.types.unliteral = lambda kind, more=0, own=numba.types.unliteral: own(kind)",
        "from halofind.support import arguments; arguments._FLAGS += 8",
    ],
)
def test_an_unknown_numba_gets_plain_njit(cache, change):
    code = f"import numba; {change}\nfrom kernels import twice; print(twice(21))"
    done = execute(sys.executable, "-c", code)
    assert done.stdout == "42\n"
    assert done.stderr.count("does not know numba") == 1
    assert not list(cache.rglob("*.kernel"))


@pytest.mark.parametrize("disabled", "01")
def test_machine_operations_compiled_or_not(disabled):
    code = (
        "from kernels import *; counts, narrow = np.array([1, 2], 'i4'), np.array([1, 2], 'u4');"
        "print(operations(counts, narrow), counts.tolist(), narrow.tolist())"
    )
    done = execute(sys.executable, "-c", code, env={"NUMBA_DISABLE_JIT": disabled})
    returned = 1, 2, 9, 3, 63, 6, 64, 0, 2, False, True, 0x3F800000, 2.0, 2**41
    assert done.stdout == f"{returned} [8, 9] [{2**32 - 1}, 2]{os.linesep}"
