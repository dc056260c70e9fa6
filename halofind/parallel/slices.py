"""A kernel over the slices of a range, on threads that never take the GIL.

Starting a slice takes well under a microsecond, where a task in Python holds up all other threads
for some tens. Between two such jobs, a pool's threads wait in `help_out`, and need no waking.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from halofind.parallel.blocks import LOOKS_BEFORE_NAP, Block, nap_after, run_offered_blocks
from halofind.support.addresses import call_address, put_word, stack_array, word_at
from halofind.support.arrays import Array
from halofind.support.intrinsics import ordered_add, ordered_read, ordered_swap
from halofind.support.jit import Kernel, inlined, kernel, subroutine
from halofind.support.machine_code import Prepared, raise_pickled

_MOST_WORDS = 512  # in the frame of a kernel's arguments
# A thread that finds nothing to do for so many naps goes to sleep. They last 60 ms in all.
IDLE_NAPS = 300
_own_frame = stack_array(np.int64, _MOST_WORDS)

# A pool's desk is an int64 vector with these elements; most are the job's, or their addresses. The
# job's owner counts as thread OWN_NUMBER. RECALLED threads are wanted in Python. The counters have
# a line of the cache to themselves.
_ENTRY, _FRAME, _WORDS, _LEADING, _SPANS, _SHIFTS, _RESULTS, _SLICES = range(8)
_FAILED, _PICKLE, _PICKLE_BYTES, OWN_NUMBER = range(8, 12)
_UNCLAIMED, _UNFINISHED, RECALLED = range(20, 23)


class Slices(NamedTuple):
    """A job: one call, again and again."""

    call: Prepared
    spans: Array  # (slices, 2) int64, which replace its first two arguments
    as_blocks: bool = False  # or, with their numbers, its first
    shifts: Array | None = None  # int64: each word of its frame moves so far from thread to thread


def slices_of(
    task: Any, spans: Array, arguments: tuple[Any, ...], as_blocks: bool = False
) -> Slices | None:
    """None if the task can only be called from Python."""
    if not isinstance(task, Kernel):
        return None
    call = task.prepare((Block(0, 0, 0), *arguments) if as_blocks else (0, 0, *arguments))
    return Slices(call, spans, as_blocks) if call and call.words <= _MOST_WORDS else None


def spans_between(edges: Array) -> Array:
    return edges.repeat(2)[1:-1].reshape(-1, 2)


def new_desk() -> Array:
    return np.zeros(32, np.int64)


def load_kernels() -> None:
    """So that none is compiled while slices are on offer, or while the program exits."""
    desk = new_desk()
    _take_part(desk, False)
    _close(desk)
    help_out(desk, 0, 0)


def run_slices(desk: Array, job: Slices, between: Callable[[int], None]) -> Array:
    """Each slice's int64 result. This thread takes part, and tells `between` how many are begun."""
    call, results = job.call, np.empty(len(job.spans), np.int64)
    addresses = [
        0 if each is None else each.ctypes.data for each in (job.spans, job.shifts, results)
    ]
    desk[:_PICKLE] = (
        call.entry,
        call.start,
        call.words,
        2 + job.as_blocks,
        *addresses,
        len(results),
        0,
    )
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
def _run_one(desk: Array, thread: int) -> bool:
    """Whether there was a slice to run. A claim keeps the job's owner waiting, so it is valid."""
    if ordered_read(desk, _UNCLAIMED) <= 0:
        return False
    claim = ordered_add(desk, _UNCLAIMED, -1)
    if claim <= 0:
        return False
    number, frame, leading = desk[_SLICES] - claim, _own_frame(), desk[_LEADING]
    for word in range(desk[_WORDS]):
        frame[word] = word_at(desk[_FRAME] + 8 * word)
        frame[word] += thread * word_at(desk[_SHIFTS] + 8 * word) if desk[_SHIFTS] else 0
    frame[0], span = number, desk[_SPANS] + 16 * number
    frame[leading - 2], frame[leading - 1] = word_at(span), word_at(span + 8)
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
    _run_one(desk, desk[OWN_NUMBER])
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
def help_out(desk: Array, thread: int, naps: int) -> bool:
    """Run any slices and blocks on offer. True once recalled, and False after so many idle naps."""
    looks = 0
    while not _is_recalled(desk):
        looks = 0 if _run_one(desk, thread) or run_offered_blocks() else looks + 1
        if looks > LOOKS_BEFORE_NAP + naps and not ordered_read(desk, _UNFINISHED):
            return False
        nap_after(looks - LOOKS_BEFORE_NAP)
    return True
