"""Threads that run the calls in a queue, and in between help with slices if there have been any."""

import sys
import threading
import weakref
from collections import deque
from collections.abc import Callable

from halofind.errors import HalofindError
from halofind.parallel.slices import IDLE_NAPS, RECALLED, help_out, new_desk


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

    def serve(self) -> None:
        while not self._is_closed:
            try:
                call = self.calls.popleft()
            except IndexError:
                self._wait()
            else:
                call()
                del call  # or its arrays would stay in memory until the next one

    def _wait(self) -> None:
        if self.has_slices:
            self.at_desk.add(threading.get_ident())  # before looking, so that `post` misses none
            is_wanted = self.calls or help_out(self.desk, IDLE_NAPS)
            self.at_desk.remove(threading.get_ident())
            if is_wanted:
                return
        with self._lock:
            if not (self.calls or self._is_closed):
                self._sleepers.wait()


class Pool:
    """Starts its threads when they are first wanted. They end with it."""

    def __init__(self, count: int) -> None:
        self._count, self._started, self._shared = count, 0, _Shared()
        self.desk = self._shared.desk
        weakref.finalize(self, self._shared.close)

    def post(self, call: Callable[[], object]) -> None:
        shared = self._shared
        shared.calls.append(call)
        self.desk[RECALLED] = recalled = min(len(shared.calls), len(shared.at_desk))
        shared.wake(len(shared.calls) > recalled)

    def start(self, wanted: int) -> None:
        while self._started < wanted:
            try:
                threading.Thread(target=self._shared.serve, daemon=True).start()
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
            help_out(new_desk(), 0)  # any compiling happens here, and not while the program exits
            shared.has_slices = True
        self.start(wanted)
        shared.wake(wanted - len(shared.at_desk))
