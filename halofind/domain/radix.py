"""Sorts 64-bit integers that are not negative, highest digit first.

numpy's sort takes 85 ns an element on AMD's Zen 4, whose compress instruction is slow; this
takes about 15. Runs that are still to be split wait in a chain, which is kept in their own part of
the spare keys: first a run's end, then the start of the next run.
"""

import numpy as np

from halofind.parallel.blocks import Block, block_count, integer_per_block, places
from halofind.parallel.blockwise import blockwise
from halofind.support.addresses import stack_array
from halofind.support.arrays import Array
from halofind.support.intrinsics import as_index, as_int, bit_length
from halofind.support.jit import inlined, subroutine
from halofind.support.simd import choose, lane_numbers, load_eight, repeated, store_eight

_MOST_DIGIT_BITS = 12  # its 16 kB of counters fit in the fastest cache
_SMALL = 16  # runs up to this long are left to `_sort_small_runs`
_TILE = 256
_LONG = 2**17  # a longer run is split in blocks, unless there are many such
_MANY = 64
_BLOCK_DIGIT_BITS = 11  # then each block has counters of its own, an eighth as many as keys at most
_BLOCK_DIGITS = 1 << _BLOCK_DIGIT_BITS
_NO_RUN = -1

_counters = stack_array(np.uint32, (1 << _MOST_DIGIT_BITS) + 1)
_new_tile = stack_array(np.int64, _TILE + 2 * _SMALL + 8)
_new_moves = stack_array(np.int64, _TILE)
_digit_starts = stack_array(np.int64, _BLOCK_DIGITS + 1)


def radix_room(longest: int) -> Array:
    """Scratch for `radix_sort`: a row of spare keys, and one of which counters use the start."""
    return np.empty((2, longest), np.int64)


@subroutine
def radix_sort(keys: Array, room: Array) -> None:
    """Sort a vector of int64 keys in place. The room is overwritten."""
    spare, counters = room[0], room[1]
    if len(keys) <= _LONG:
        _sort_alone(keys, spare)
        return
    starts, longest = _digit_starts(), max(_LONG, len(keys) // _MANY)
    waiting = _chain(spare, 0, len(keys), _NO_RUN)
    while waiting != _NO_RUN:
        first, end, waiting = waiting, spare[waiting], spare[waiting + 1]
        run, copy = keys[first:end], spare[first:end]
        if _split_in_blocks(run, copy, counters, starts):
            _sort_digits(len(run), run, copy, starts, longest)
            for digit in range(_BLOCK_DIGITS):
                if starts[digit + 1] - starts[digit] > longest:
                    waiting = _chain(
                        spare, first + starts[digit], first + starts[digit + 1], waiting
                    )


@inlined
def _chain(spare: Array, first: int, end: int, waiting: int) -> int:
    spare[first], spare[first + 1] = end, waiting
    return first


@subroutine
def _sort_alone(keys: Array, spare: Array) -> None:
    counts = _counters()
    waiting = _chain(spare, 0, len(keys), _NO_RUN) if len(keys) > _SMALL else _NO_RUN
    while waiting != _NO_RUN:
        first, end, waiting, start = waiting, spare[waiting], spare[waiting + 1], waiting
        for digit in range(_split(keys[first:end], spare[first:end], counts)):
            stop = first + as_int(counts[digit])
            if stop - start > _SMALL:
                waiting = _chain(spare, start, stop, waiting)
            start = stop
    _sort_small_runs(keys, spare)


@inlined
def _sort_small_runs(keys: Array, spare: Array) -> None:
    """A key moves on by the lower ones just after it, and back by the higher ones just before.

    Counting those has no branch to guess wrong, and so beats insertion.
    """
    tile, moves = _new_tile(), _new_moves()
    for first in range(0, len(keys), _TILE):
        count = min(len(keys) - first, _TILE)
        before, after = min(first, _SMALL), min(len(keys) - first, _TILE + _SMALL)
        for place in range(_SMALL - before):
            tile[place] = -1
        for place in range(before + after):
            tile[as_index(_SMALL - before + place)] = keys[as_index(first - before + place)]
        for place in range(_SMALL + after, count + 2 * _SMALL + 8):
            tile[as_index(place)] = 2**63 - 1
        for lead in range(0, count, 8):
            own, move = load_eight(tile, _SMALL + lead), lane_numbers() + (first + lead)
            back = repeated(0)
            for step in range(1, _SMALL):
                move = choose(load_eight(tile, _SMALL + lead + step) < own, move + 1, move)
                back = choose(load_eight(tile, _SMALL + lead - step) > own, back + 1, back)
            store_eight(moves, lead, move - back)
        for place in range(count):
            spare[as_index(moves[place])] = tile[_SMALL + place]
    for place in range(len(keys)):
        keys[place] = spare[place]


@inlined
def _copy_and_bound(keys: Array, spare: Array) -> tuple[int, int]:
    low = high = keys[0]
    for place in range(len(keys)):
        low, high = min(low, keys[place]), max(high, keys[place])
        spare[place] = keys[place]
    return low, high


@inlined
def _split(keys: Array, spare: Array, counts: Array) -> int:
    """Group by the highest digit that differs. Returns the groups, and their ends in `counts`."""
    low, high = _copy_and_bound(keys, spare)
    if low == high:
        return 0
    shift = max(bit_length(high - low) - min(bit_length(len(keys)) + 1, _MOST_DIGIT_BITS), 0)
    digits = (high - low >> shift) + 1
    for digit in range(digits + 1):
        counts[digit] = 0
    for place in range(len(keys)):
        counts[as_index((spare[place] - low >> shift) + 1)] += 1
    total = 0
    for digit in range(digits):
        total += counts[digit]
        counts[digit] = total
    for place in range(len(keys)):
        own = as_index(spare[place] - low >> shift)
        keys[counts[own]] = spare[place]
        counts[own] += 1
    return digits


@inlined
def _split_in_blocks(keys: Array, spare: Array, counters: Array, starts: Array) -> bool:
    """Like `_split`, with the groups' offsets in `starts`. False if all keys are equal."""
    lows, highs, blocks = integer_per_block(), integer_per_block(), block_count(len(keys))
    _copy_block(len(keys), keys, spare, lows, highs)
    low, high = lows[0], highs[0]
    for block in range(blocks):
        low, high = min(low, lows[block]), max(high, highs[block])
    if low == high:
        return False
    shift = max(bit_length(high - low) - _BLOCK_DIGIT_BITS, 0)
    _count_digits(len(keys), spare, low, shift, counters)
    for digit in range(_BLOCK_DIGITS + 1):
        starts[digit] = 0
    for block in range(blocks):  # each counter becomes the number in earlier blocks
        own = counters[block * _BLOCK_DIGITS :]
        for digit in range(_BLOCK_DIGITS):
            own[digit], starts[digit + 1] = starts[digit + 1], starts[digit + 1] + own[digit]
    for digit in range(_BLOCK_DIGITS):
        starts[digit + 1] += starts[digit]
    _deal_digits(len(keys), spare, low, shift, counters, starts, keys)
    return True


@blockwise
def _copy_block(block: Block, keys: Array, spare: Array, lows: Array, highs: Array) -> None:
    number, start, stop = block
    lows[number], highs[number] = _copy_and_bound(keys[start:stop], spare[start:stop])


@blockwise
def _count_digits(block: Block, keys: Array, low: int, shift: int, counters: Array) -> None:
    own = counters[block.number * _BLOCK_DIGITS :]
    for digit in range(_BLOCK_DIGITS):
        own[digit] = 0
    for place in places(block):
        own[as_index(keys[place] - low >> shift)] += 1


@blockwise
def _deal_digits(
    block: Block, keys: Array, low: int, shift: int, counters: Array, starts: Array, dealt: Array
) -> None:
    own = counters[block.number * _BLOCK_DIGITS :]
    for place in places(block):
        digit = as_index(keys[place] - low >> shift)
        dealt[as_index(starts[digit] + own[digit])] = keys[place]
        own[digit] += 1


@blockwise
def _sort_digits(block: Block, keys: Array, spare: Array, starts: Array, longest: int) -> None:
    """Sort the groups that start in the block, unless they have more than `longest` keys."""
    for digit in range(_BLOCK_DIGITS):
        first, end = starts[digit], starts[digit + 1]
        if block.start <= first < block.stop and end - first <= longest:
            _sort_alone(keys[first:end], spare[first:end])
