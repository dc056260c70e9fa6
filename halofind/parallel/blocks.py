"""One halo on all threads: a kernel's long loops are cut into blocks, which idle threads take.

The blocks depend on the loop's length alone, and their sums are added in order, so no result
depends on who ran them. Their owner pins them to a board, works through them itself, and waits for
those that others took. None of this needs the GIL.
"""

from typing import NamedTuple

import numpy as np

from halofind.support.addresses import call_address, common_array, nap, pause, stack_array
from halofind.support.arrays import Array
from halofind.support.intrinsics import ordered_add, ordered_read, ordered_swap
from halofind.support.jit import inlined, kernel, subroutine

LEAST_BLOCK = 2**14  # places: a few tens of microseconds of work
MOST_BLOCKS = 256  # two for each thread of a large node
LOOKS_BEFORE_NAP = 8000  # a few tenths of a millisecond: the next loop mostly follows by then
_LONGEST_NAP = 1000  # microseconds. Each is one longer than the last, so a long wait costs little

# The board has a row for each loop that is on offer, with these columns. Rows share no cache line.
_TAKEN, _FUNCTION, _FRAME, _COUNT, _UNCLAIMED, _UNFINISHED, _FAILED = range(7)
_LOOPS, _WIDTH = 32, 16
_board = common_array("halofind_board", np.zeros((_LOOPS, _WIDTH), np.int64))
_row_of_its_own = stack_array(np.int64, _WIDTH)
# The address of a function to call in place of `run_blocks`, or 0. A benchmark times blocks so.
STAND_IN = np.zeros(1, np.int64)
_stand_in = common_array("halofind_stand_in", STAND_IN)

# Scratch with an element for each block.
integer_per_block = stack_array(np.int64, MOST_BLOCKS)
real_per_block = stack_array(np.float64, MOST_BLOCKS)


class Block(NamedTuple):
    number: int
    start: int
    stop: int


def most_blocks(count: int) -> int:
    """In a loop of up to that length. For Python, which makes the room for their sums."""
    return min(count // LEAST_BLOCK + 1, MOST_BLOCKS)


@inlined
def block_count(count: int) -> int:
    return max(1, min(count // LEAST_BLOCK, MOST_BLOCKS))


@inlined
def block_at(number: int, count: int) -> Block:
    blocks = block_count(count)
    return Block(number, count * number // blocks, count * (number + 1) // blocks)


@inlined
def places(block: Block) -> range:
    """Known not to be negative, which spares each index a check."""
    return range(max(block.start, 0), block.stop)


@inlined
def to_offsets(counts: Array, count: int) -> int:
    """Replace the counts of the blocks of range(count) by the sums before each. Gives the total."""
    total = 0
    for number in range(block_count(count)):
        counts[number], total = total, total + counts[number]
    return total


@subroutine
def run_blocks(function: int, frame: int, count: int) -> int:
    """Call the function at that address with `frame` and each Block. Returns how many failed."""
    if block_count(count) == 1:
        return call_address(function, (frame, 0, 0, count))
    if _stand_in()[0]:
        return call_address(_stand_in()[0], (function, frame, count, block_count(count)))
    loop = _row_of_its_own()  # if the board is full, so are the threads
    for row in range(_LOOPS):
        if ordered_swap(_board()[row], _TAKEN, 1) == 0:
            loop = _board()[row]
            break
    loop[_FUNCTION], loop[_FRAME], loop[_COUNT], loop[_FAILED] = function, frame, count, 0
    loop[_UNFINISHED] = block_count(count)
    ordered_swap(loop, _UNCLAIMED, block_count(count))
    _work_on(loop)
    looks = 0
    while ordered_read(loop, _UNFINISHED):
        looks += 1
        nap_after(looks - 4 * LOOKS_BEFORE_NAP)
    failed = loop[_FAILED]
    ordered_swap(loop, _TAKEN, 0)
    return failed


@inlined
def nap_after(vain_looks: int) -> None:
    if vain_looks > 0:
        nap(min(vain_looks, _LONGEST_NAP))
    else:
        pause()


@inlined
def _work_on(loop: Array) -> bool:
    """Whether there was a block to run. A claim keeps the row's owner waiting, so it is valid."""
    worked = False
    while ordered_read(loop, _UNCLAIMED) > 0:
        claim = ordered_add(loop, _UNCLAIMED, -1)
        if claim > 0:
            number, start, stop = block_at(block_count(loop[_COUNT]) - claim, loop[_COUNT])
            if call_address(loop[_FUNCTION], (loop[_FRAME], number, start, stop)):
                ordered_add(loop, _FAILED, 1)
            ordered_add(loop, _UNFINISHED, -1)
            worked = True
    return worked


@subroutine
def run_offered_blocks() -> bool:
    """Whether there were any."""
    worked = False
    for row in range(_LOOPS):
        worked |= _work_on(_board()[row])
    return worked


@kernel
def help_with_blocks(is_over: Array) -> None:
    """Run any blocks that are on offer, until another thread sets the one int64 of `is_over`."""
    looks = 0
    while not ordered_read(is_over, 0):
        looks = 0 if run_offered_blocks() else looks + 1
        nap_after(looks - LOOKS_BEFORE_NAP)
