"""Threads that run the calls in a queue, and in between help with slices if there have been any."""

import itertools
import sys
import threading
import weakref
from collections import deque
from collections.abc import Callable

from halofind.errors import HalofindError
from halofind.parallel.slices import IDLE_NAPS, RECALLED, help_out, load_kernels, new_desk


class _Shared:
    """What the threads know of their pool, which must be free to vanish."""

    def __init__(self) -> None:
        self.calls: deque[Callable[[], object]] = deque()
        self.desk, self.at_desk = new_desk(), set[int]()
        self.has_slices = self._is_closed = False
        self._lock = threading.RLock()
        self._sleepers = threading.Condition(self._lock)

    def wake(self, count: int) -> None:
        if count > 0:
            with self._lock:
                self._sleepers.notify(count)

    def close(self) -> None:
        self._is_closed, self.desk[RECALLED] = True, sys.maxsize
        self.wake(sys.maxsize)

    def serve(self, number: int) -> None:
        while not self._is_closed:
            try:
                call = self.calls.popleft()
            except IndexError:
                self._wait(number)
            else:
                call()
                del call  # or its arrays would stay in memory until the next one

    def _wait(self, number: int) -> None:
        if self.has_slices:
            self.at_desk.add(number)  # before looking, so that `post` misses none
            is_wanted = self.calls or help_out(self.desk, number, IDLE_NAPS)
            self.at_desk.remove(number)
            if is_wanted:
                return
        with self._lock:
            if not (self.calls or self._is_closed):
                self._sleepers.wait()


class Pool:
    """Starts its threads, numbered from 1 on, when they are first wanted. They end with it."""

    def __init__(self, count: int) -> None:
        self._count, self._started, self._shared = count, 0, _Shared()
        self.desk, self._numbers = self._shared.desk, itertools.count(1)
        weakref.finalize(self, self._shared.close)

    def post(self, call: Callable[[], object]) -> None:
        shared = self._shared
        shared.calls.append(call)
        self.desk[RECALLED] = recalled = min(len(shared.calls), len(shared.at_desk))
        shared.wake(len(shared.calls) > recalled)

    def start(self, wanted: int) -> None:
        while self._started < wanted:
            if (number := next(self._numbers)) > self._count:  # another caller has just started it
                return
            try:
                threading.Thread(target=self._shared.serve, args=(number,), daemon=True).start()
            except RuntimeError as error:
                raise HalofindError(
                    f"cannot start {self._count} threads within the limits on memory and "
                    "processes (ulimit -v and -u). Ask for fewer with --threads"
                ) from error
            self._started += 1

    def call_to_desk(self, wanted: int) -> None:
        """Wake sleeping threads, until so many wait for slices."""
        shared = self._shared
        if not shared.has_slices:
            load_kernels()
            shared.has_slices = True
        self.start(wanted)
        shared.wake(wanted - len(shared.at_desk))
