"""Times the blocks that a kernel would share with idle threads. See halofind/parallel/blocks.py."""

import contextlib
import ctypes
import time
from collections.abc import Iterator

import numba
import numpy as np

from halofind.parallel.blocks import STAND_IN, block_at
from halofind.support.addresses import call_address, common_array, stack_array
from halofind.support.machine_code import name_common_arrays

_SPARED = np.zeros(1)
_spared, _timespec = common_array("benchmark_spared", _SPARED), stack_array(np.int64, 2)
name_common_arrays()
_read_clock, _CLOCK = ctypes.CDLL(None).clock_gettime, time.CLOCK_THREAD_CPUTIME_ID
_read_clock.argtypes = ctypes.c_int, ctypes.c_void_p


@numba.njit
def thread_time() -> float:
    reading = _timespec()
    _read_clock(_CLOCK, reading.ctypes)
    return reading[0] + 1e-9 * reading[1]


@numba.cfunc("int64(int64, int64, int64, int64)")
def _run_and_time(function: int, frame: int, count: int, blocks: int) -> int:
    failed, longest, began = 0, 0.0, thread_time()
    last = began
    for number in range(blocks):
        _, start, stop = block_at(number, count)
        failed += call_address(function, (frame, number, start, stop))
        now = thread_time()
        longest, last = max(longest, now - last), now
    _spared()[0] += last - began - longest
    return failed


@contextlib.contextmanager
def timing_blocks() -> Iterator[np.ndarray]:
    """Gives a counter of the seconds in all blocks but the longest of each loop."""
    _SPARED[0], STAND_IN[0] = 0.0, _run_and_time.address
    try:
        yield _SPARED
    finally:
        STAND_IN[0] = 0
