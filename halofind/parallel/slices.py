"""A kernel over the slices of a range, on threads that never take the GIL.

Starting a slice takes well under a microsecond, where a task in Python holds up all other threads
for some tens. Between two such jobs, a pool's threads wait in `help_out`, and need no waking.
"""

from collections.abc import Callable

import numpy as np

from halofind.parallel.blocks import LOOKS_BEFORE_NAP, nap_after, run_offered_blocks
from halofind.support.addresses import call_address, put_word, stack_array, word_at
from halofind.support.arrays import Array
from halofind.support.intrinsics import ordered_add, ordered_read, ordered_swap
from halofind.support.jit import inlined, kernel, subroutine
from halofind.support.machine_code import Prepared, raise_pickled

MOST_WORDS = 512  # in the frame of a kernel's arguments
# A thread that finds nothing to do for so many naps goes to sleep. They last 60 ms in all.
IDLE_NAPS = 300
_own_frame = stack_array(np.int64, MOST_WORDS)

# A pool's desk is an int64 vector with these elements. _LEADING is the number of the frame's words
# that a slice replaces: 2 for its start and stop, 3 for a Block. RECALLED threads are wanted in
# Python. The counters have a line of the cache to themselves.
_ENTRY, _FRAME, _WORDS, _LEADING, _EDGES, _RESULTS, _SLICES = range(7)
_FAILED, _PICKLE, _PICKLE_BYTES = range(7, 10)
_UNCLAIMED, _UNFINISHED, RECALLED = range(18, 21)


def new_desk() -> Array:
    return np.zeros(32, np.int64)


def run_slices(
    desk: Array, call: Prepared, edges: Array, leading: int, between: Callable[[int], None]
) -> Array:
    """Each slice's int64 result. This thread takes part, and tells `between` how many are begun."""
    results = np.empty(len(edges) - 1, np.int64)
    addresses = edges.ctypes.data, results.ctypes.data
    desk[:_PICKLE] = call.entry, call.start, call.words, leading, *addresses, len(results), 0
    try:
        between(0)
        left = _take_part(desk, True)
        while left > 0:
            between(len(results) - left)
            left = _take_part(desk, False)
        _close(desk)
    except BaseException:  # a signal: no slice may go on using the arrays
        _close(desk)
        raise
    if desk[_FAILED]:
        raise_pickled(*desk[_PICKLE : _PICKLE_BYTES + 1].tolist())
    return results


@subroutine
def _run_one(desk: Array) -> bool:
    """Whether there was a slice to run. A claim keeps the job's owner waiting, so it is valid."""
    if ordered_read(desk, _UNCLAIMED) <= 0:
        return False
    claim = ordered_add(desk, _UNCLAIMED, -1)
    if claim <= 0:
        return False
    number, frame, leading = desk[_SLICES] - claim, _own_frame(), desk[_LEADING]
    for word in range(desk[_WORDS]):
        frame[word] = word_at(desk[_FRAME] + 8 * word)
    frame[0], edge = number, desk[_EDGES] + 8 * number
    frame[leading - 2], frame[leading - 1] = word_at(edge), word_at(edge + 8)
    failed = call_address(desk[_ENTRY], (np.int64(frame.ctypes.data), 0, 0, 0))
    if failed and ordered_add(desk, _FAILED, 1) == 0:
        desk[_PICKLE], desk[_PICKLE_BYTES] = frame[0], frame[1]
    put_word(desk[_RESULTS] + 8 * number, frame[0])
    ordered_add(desk, _UNFINISHED, -1)
    return True


@kernel
def _take_part(desk: Array, opening: bool) -> int:
    """Run one slice, after offering them all if `opening`. Gives the number that are unclaimed."""
    if opening:
        ordered_swap(desk, _UNFINISHED, desk[_SLICES])
        ordered_swap(desk, _UNCLAIMED, desk[_SLICES])
    _run_one(desk)
    return 0 if ordered_read(desk, _FAILED) else ordered_read(desk, _UNCLAIMED)


@kernel
def _close(desk: Array) -> None:
    """Withdraw the unclaimed slices, and help with the blocks of the others until they end."""
    ordered_add(desk, _UNFINISHED, -max(ordered_swap(desk, _UNCLAIMED, 0), 0))
    looks = 0
    while ordered_read(desk, _UNFINISHED):
        looks = 0 if run_offered_blocks() else looks + 1
        nap_after(looks - LOOKS_BEFORE_NAP)


@inlined
def _is_recalled(desk: Array) -> bool:
    return ordered_read(desk, RECALLED) > 0 and ordered_add(desk, RECALLED, -1) > 0


@kernel
def help_out(desk: Array, naps: int) -> bool:
    """Run any slices and blocks on offer. True once recalled, and False after so many idle naps."""
    looks = 0
    while not _is_recalled(desk):
        looks = 0 if _run_one(desk) or run_offered_blocks() else looks + 1
        if looks > LOOKS_BEFORE_NAP + naps and not ordered_read(desk, _UNFINISHED):
            return False
        nap_after(looks - LOOKS_BEFORE_NAP)
    return True
