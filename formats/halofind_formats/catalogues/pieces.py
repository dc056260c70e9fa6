"""Text that threads print in pieces, and write to one file side by side."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from halofind.parallel.threads import Threads

Text: TypeAlias = bytes | memoryview

_WRITES_PER_TASK = 2  # one more than it prints, so that the threads catch up after a slow piece


@dataclass(frozen=True)
class Pieces:
    print_from: Callable[[int], list[Text]]  # the text of the piece that starts at this row
    starts: range
    threads: Threads | None

    def __iter__(self) -> Iterator[Text]:
        for texts in (self.threads or Threads(1)).stream(self.print_from, self.starts):
            yield from texts


def write_pieces(path: Path, offset: int, pieces: Iterable[Text]) -> None:
    """Into an existing file, from that byte on."""
    if not isinstance(pieces, Pieces):
        _write_at(path, offset, pieces)
        return
    threads, placing = pieces.threads or Threads(1), _Placing(offset)

    def print_and_write(number: int) -> None:
        placing.add(number, pieces.print_from(pieces.starts[number]))
        for place, texts in placing.take(_WRITES_PER_TASK):
            _write_at(path, place, texts)

    threads.map(print_and_write, range(len(pieces.starts)))
    threads.map(lambda placed: _write_at(path, *placed), placing.take(len(pieces.starts)))


class _Placing:
    """A piece's place is known once all before it are printed. No thread waits for that."""

    def __init__(self, offset: int) -> None:
        self._lock, self._next, self._offset = threading.Lock(), 0, offset
        self._early: dict[int, list[Text]] = {}
        self._placed: deque[tuple[int, list[Text]]] = deque()

    def add(self, number: int, texts: list[Text]) -> None:
        with self._lock:
            self._early[number] = texts
            while self._next in self._early:
                texts = self._early.pop(self._next)
                self._placed.append((self._offset, texts))
                self._next, self._offset = self._next + 1, self._offset + sum(map(len, texts))

    def take(self, most: int) -> list[tuple[int, list[Text]]]:
        with self._lock:
            return [self._placed.popleft() for _ in range(min(most, len(self._placed)))]


def _write_at(path: Path, offset: int, texts: Iterable[Text]) -> None:
    with path.open("r+b") as file:
        file.seek(offset)
        file.writelines(texts)
