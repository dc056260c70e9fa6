"""Tables as text, in bounded pieces, and one text file written by all ranks."""

import functools
import gzip
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from halofind.parallel.communicator import Communicator
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array, offsets_of
from halofind_formats.catalogues import digits
from halofind_formats.catalogues.pieces import Pieces, Text, write_pieces
from halofind_formats.outputs.atomic import OutputSet

EXACT = "r"  # the text format of the shortest digits that give the same double back
_NUMBERS_PER_PIECE = 120_000  # the numbers and their text then stay in the processor's cache
_HELD_BYTES = 2**30  # a rank with more text for one file prints it twice: to measure, then to write


def table_text(
    columns: Sequence[Array],
    formats: Sequence[str],
    *,
    separator: str = "\t",
    threads: Threads | None = None,
) -> Pieces:
    """One line a row, in pieces. Formats are printf's without the %: d, .6f, .6e, .6g, or EXACT."""
    rows = len(columns[0])
    if any(len(column) != rows for column in columns) or len(formats) != len(columns):
        raise ValueError("the columns differ in length, or in number from their formats")
    printer = _Printer(columns, formats, separator)
    step = max(1, _NUMBERS_PER_PIECE // len(columns))
    return Pieces(
        lambda start: printer.text(start, min(start + step, rows)), range(0, rows, step), threads
    )


def member_text(
    halo_ids: Array, sizes: Array, ids: Array, types: Array, threads: Threads | None = None
) -> Pieces:
    """For each halo the line `size ID`, then a line `particleID<tab>type` for each member."""
    starts = offsets_of(sizes)
    if not starts[-1] == len(ids) == len(types):
        raise ValueError("the number of members is not the sum of npart")
    step = _NUMBERS_PER_PIECE // 2

    def piece(start: int) -> list[Text]:
        halos = slice(*np.searchsorted(starts[:-1], (start, start + step)))
        members = slice(start, start + step)
        arrays = (
            starts[halos] - start,
            halo_ids[halos],
            sizes[halos],
            ids[members],
            types[members],
        )
        lines = len(arrays[0]) + len(arrays[-1])
        buffer, view = digits.word_view(2 * digits.WIDEST_NUMBER * lines)
        headings, numbers, counts, member_ids, member_types = (a.astype(np.int64) for a in arrays)
        length = digits.print_members(headings, numbers, counts, member_ids, member_types, view)
        return [buffer.data[:length]]

    return Pieces(piece, range(0, len(ids) + 1, step), threads)  # + 1: a last halo may be empty


class TextFile(NamedTuple):
    """Rank 0's header, then each rank's pieces."""

    path: Path
    header: str
    pieces: Callable[[], Iterable[Text]] = tuple

    @property
    def head(self) -> bytes:
        return self.header.encode(errors="backslashreplace")


def write_texts(outputs: OutputSet, files: list[TextFile], comm: Communicator | None) -> None:
    """Stage the files. Ranks print all of theirs first: each has much of a different one."""
    if comm is None or comm.size == 1:
        for file in files:
            _write_alone(outputs.stage(file.path), file)
        return
    printed = [_measured(file, comm.rank) for file in files]
    if comm.rank == 0:
        for file in files:
            outputs.stage(file.path).touch()
    starts = [comm.offsets(length)[comm.rank] for length, _ in printed]
    for file, start, (_, pieces) in zip(files, starts, printed, strict=True):
        write_pieces(outputs.stage(file.path), start, pieces)


def write_text(
    outputs: OutputSet,
    path: Path,
    header: str,
    pieces: Callable[[], Iterable[Text]] = tuple,
    comm: Communicator | None = None,
) -> None:
    write_texts(outputs, [TextFile(path, header, pieces)], comm)


def _write_alone(temporary: Path, file: TextFile) -> None:
    """One rank can also write `.gz`."""
    with temporary.open("wb") as target:
        if file.path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 6, target, mtime=0) as packed:
                packed.writelines(itertools.chain([file.head], file.pieces()))
            return
        target.write(file.head)
    write_pieces(temporary, len(file.head), file.pieces())


def _measured(file: TextFile, rank: int) -> tuple[int, Iterable[Text]]:
    head = file.head if rank == 0 else b""
    held, length = [head], len(head)
    for piece in file.pieces():
        length += len(piece)
        if length <= _HELD_BYTES:
            held.append(bytes(piece))
    return length, held if length <= _HELD_BYTES else itertools.chain([head], file.pieces())


class _Printer:
    """Prints rows with the kernel, and with Python those that the kernel declines."""

    def __init__(self, columns: Sequence[Array], formats: Sequence[str], separator: str) -> None:
        self._columns = columns
        self._template = separator.join(f"%{each}" for each in formats) + "\n"
        styles = [
            _style(each, column.dtype.kind) for each, column in zip(formats, columns, strict=True)
        ]
        self._styles, counts = np.array(styles, np.int64).T.copy()
        self._format = digits.RowFormat(self._styles, counts, ord(separator))

    def text(self, start: int, stop: int) -> list[Text]:
        if self._styles.min() < 0:
            return [self._slowly(start, stop)]
        bits = np.empty((len(self._columns), stop - start), np.int64)
        reals = bits.view(np.float64)
        for index, column in enumerate(self._columns):
            (reals if self._styles[index] >= digits.FIXED else bits)[index] = column[start:stop]
        buffer, view = digits.word_view(digits.WIDEST_NUMBER * bits.size)
        pieces: list[Text] = []
        row = 0
        while True:
            row, length = digits.print_rows(bits, reals, self._format, row, view)
            if start + row == stop:
                return [*pieces, buffer.data[:length]]
            pieces += [buffer[:length].tobytes(), self._slowly(start + row, start + row + 1)]
            row += 1

    def _slowly(self, start: int, stop: int) -> bytes:
        rows = zip(*(column[start:stop].tolist() for column in self._columns), strict=True)
        return "".join(self._template % row for row in rows).encode()


@functools.cache
def _style(text_format: str, dtype_kind: str) -> tuple[int, int]:
    """The kernel's style and number of digits; the style is -1 if it has none for this format."""
    if text_format == "d" and dtype_kind in "iub":
        return digits.UNSIGNED if dtype_kind == "u" else digits.SIGNED, 0
    if match := re.fullmatch(r"\.(\d+)([feg])", text_format):
        count = int(match[1]) + (match[2] == "e")
        if 1 <= count <= digits.MOST_DIGITS:
            return {"f": digits.FIXED, "e": digits.EXPONENT, "g": digits.GENERAL}[match[2]], count
    return -1, 0
