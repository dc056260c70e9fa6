"""Calls in Python that a pool's threads share."""

import contextlib
import itertools
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import numpy as np

from halofind.parallel.blocks import help_with_blocks

Result = TypeVar("Result")


class Job:
    """Tasks that threads take one by one. A future for each would hold the GIL far longer."""

    def __init__(self, task: Callable[[Any], Any], items: list[Any], helping: bool) -> None:
        self.results: list[Any] = [None] * len(items)
        self.failures: dict[int, BaseException] = {}
        self._waiting = deque((place, task, item) for place, item in enumerate(items))
        self._finished, self._helping = itertools.count(1), helping
        self._is_over = np.zeros(1, np.int64)

    def work(self) -> None:
        with contextlib.suppress(IndexError):  # another thread has taken the last task
            while True:
                self._run(*self._waiting.popleft())
        if self._helping and not self._is_over[0]:
            help_with_blocks(self._is_over)

    def join_in(self, turn: threading.Lock) -> None:
        """For a thread of the pool. One that comes too late finds nothing to do."""
        with turn:
            try:
                self.work()
            except BaseException as error:
                self.failures[len(self.results)] = error

    def stop(self) -> None:
        """Start no further task."""
        self._waiting.clear()
        self._is_over[0] = 1

    def _run(self, place: int, task: Callable[[Any], Any], item: Any) -> None:
        try:
            self.results[place] = task(item)
        except BaseException as error:
            self.failures[place] = error
            self.stop()
        if next(self._finished) == len(self.results):
            self.stop()


def wait_for(turns: list[threading.Lock]) -> None:
    for turn in turns:
        with turn:
            pass


def fulfil(future: Future[Result], task: Callable[[Any], Result], item: Any) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(task(item))
        except BaseException as error:
            future.set_exception(error)
