"""Threads on paper: the work is cut as for N threads, but the tasks run in turn and are timed."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from block_timer import timing_blocks
from schedule import Step

from halofind.parallel import columns, scratch
from halofind.parallel import threads as pool
from halofind.parallel.context import Progress
from halofind.parallel.slices import OWN_NUMBER, Slices, new_desk, run_slices
from halofind.parallel.threads import Threads
from halofind.support.arrays import Array


class PaperThreads(Threads):
    def __init__(self, count: int, gil_times: np.ndarray) -> None:
        super().__init__(count)
        self.steps: list[Step] = []
        self.stage, self._gil_times = "other", gil_times
        self._mark, self._in_task = time.thread_time(), False

    def map(
        self, task: Callable[[Any], Any], items: Iterable[Any], *, helping: bool = False
    ) -> list[Any]:
        if self._in_task:
            return [task(item) for item in items]
        return list(self.stream(task, list(items), helping))

    def stream(
        self, task: Callable[[Any], Any], items: Iterable[Any], helping: bool = False
    ) -> Iterator[Any]:
        """What the caller does between the results runs beside the tasks."""
        self.book_serial(f"before {_caller()}")
        lengths, shared, beside, gil_times = [], [], 0.0, np.zeros(2)
        for item in items:
            with timing_blocks() as spared:
                before, self._in_task, start = self._gil_times.copy(), True, time.thread_time()
                result = task(item)
                lengths.append(time.thread_time() - start)
                gil_times += self._gil_times - before
            shared.append(spared[0] * helping)
            self._in_task, start = False, time.thread_time()
            yield result
            beside += time.thread_time() - start
        share = gil_times[1] / gil_times.sum() if gil_times.any() else 1.0
        self.steps.append(
            Step(self.stage, _caller(), beside, *map(np.array, (lengths, shared)), share)
        )
        self._mark = time.thread_time()

    def share_slices(self, job: Slices, *_: Any) -> Array | None:
        if self._in_task:
            return None
        self.book_serial(f"before {_caller()}")
        marks, desk = [], new_desk()
        with timing_blocks() as spared:

            def mark(begun: int = 0) -> None:
                desk[OWN_NUMBER] = begun % self.count  # each thread has scratch of its own
                marks.append((time.thread_time(), spared[0]))

            results = run_slices(desk, job, mark)
            mark()
        lengths, shared = np.diff(marks, axis=0).T
        self.steps.append(Step(self.stage, _caller(), 0.0, lengths, shared, 0.0, in_python=False))
        self._mark = time.thread_time()
        return results

    def book_serial(self, place: str) -> None:
        """Whatever ran since the last tasks did."""
        spent, none = time.thread_time() - self._mark, np.empty(0)
        self.steps.append(Step(self.stage, place, spent, none, none, 0.0))
        self._mark = time.thread_time()


class PaperProgress(Progress):
    def __init__(self, threads: PaperThreads) -> None:
        super().__init__()
        self._threads = threads

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self._threads.book_serial("at the end")
        self._threads.stage = name
        yield
        self._threads.book_serial("at the end")
        self._threads.stage = "other"


def _caller() -> str:
    frame = sys._getframe()
    while (
        frame.f_code.co_filename in (__file__, pool.__file__, columns.__file__, scratch.__file__)
        and frame.f_back
    ):
        frame = frame.f_back
    return f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno} {frame.f_code.co_name}"
