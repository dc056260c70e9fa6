"""Tasks that were timed one after another, laid out on N threads."""

import heapq
import queue
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from halofind.parallel.slices import IDLE_NAPS
from halofind.parallel.threads import Threads
from halofind.support.intrinsics import ordered_add, ordered_read
from halofind.support.jit import kernel

IDLE_TIMES = 1e-4, 3e-4, 1e-3, 5e-3, 3e-2
_ASLEEP_AFTER = 1e-6 * IDLE_NAPS**2 / 2  # seconds: each nap is a microsecond longer than the last


@dataclass
class Step:
    """One call's tasks, or what ran between two calls. Times are in seconds of one core."""

    stage: str
    place: str
    serial: float  # of the calling thread, beside the tasks if there are any
    lengths: np.ndarray  # of each task
    shared: np.ndarray  # the part of that in blocks which idle threads can take
    gil_share: float  # of all of the tasks' time
    in_python: bool = True  # or else they are a kernel's slices

    def at_best(self, again: "Step") -> "Step":
        """A run is the same steps each time, and whatever disturbs it only adds to them."""
        quicker = again.lengths < self.lengths
        return Step(
            self.stage,
            self.place,
            min(self.serial, again.serial),
            np.where(quicker, again.lengths, self.lengths),
            np.where(quicker, again.shared, self.shared),
            min(self, again, key=lambda step: step.lengths.sum()).gil_share,
            self.in_python,
        )


@dataclass
class Cost:
    """In seconds, but for `tasks`."""

    work: float = 0.0
    serial: float = 0.0  # outside all tasks
    longest: float = 0.0  # of one task, without the blocks that others can take
    under_gil: float = 0.0  # of the tasks
    tasks: int = 0
    projected: float = 0.0

    def add(self, other: "Cost") -> None:
        for name, value in vars(other).items():
            own = getattr(self, name)
            setattr(self, name, max(own, value) if name == "longest" else own + value)


class Delays(NamedTuple):
    """In seconds, as measured on this machine."""

    wake_up: float  # of processor time under the GIL, for each thread that takes tasks in Python
    noticing: list[float]  # until a thread sees that there is work, after each of IDLE_TIMES


def costs_of(steps: list[Step], threads: int, delays: Delays) -> Iterator[Cost]:
    idle = np.inf
    for step in steps:
        must_wake = step.in_python or idle > _ASLEEP_AFTER
        cost = cost_of(step, threads, delays.wake_up * must_wake)
        is_shared = threads > 1 and (cost.tasks > 1 or step.shared.any())
        noticing = np.interp(idle, IDLE_TIMES, delays.noticing) * is_shared
        idle = cost.projected - cost.work / threads if is_shared else idle + cost.projected
        cost.projected += noticing
        yield cost


def cost_of(step: Step, threads: int, wake_up: float) -> Cost:
    tasks, own = step.lengths.sum(), step.lengths - step.shared
    end = finish_time(step.lengths, step.gil_share, threads, wake_up)
    if step.shared.any():  # as if no block were shared until all tasks had done their own parts
        helped = finish_time(own, min(1.0, step.gil_share * tasks / own.sum()), threads, wake_up)
        end = min(end, max(helped, threads * wake_up) + step.shared.sum() / threads)
    work = tasks + step.serial
    end = max(end, step.serial, work / threads)
    return Cost(work, step.serial, own.max(initial=0), step.gil_share * tasks, len(own), end)


def finish_time(lengths: np.ndarray, gil_share: float, threads: int, wake_up: float) -> float:
    """Each task goes to the first free thread, and there waits for the GIL before it goes on."""
    free, gil_free = [0.0] * min(threads, len(lengths)), 0.0
    for number, length in enumerate(lengths):
        waking = wake_up if 0 < number < threads else 0.0
        gil_free = max(gil_free, heapq.heappop(free)) + waking + gil_share * length
        heapq.heappush(free, gil_free + (1 - gil_share) * length)
    return max(free, default=0.0)


def wake_up_time(rounds: int = 2000) -> float:
    """The processor time that it takes to hand a call to a sleeping thread."""
    there, back = queue.SimpleQueue[int](), queue.SimpleQueue[int]()
    threading.Thread(target=lambda: [back.put(there.get()) for _ in range(rounds)]).start()
    start = time.process_time()
    for each in range(rounds):
        there.put(each)
        back.get()
    return (time.process_time() - start) / (2 * rounds)


def noticing_time(idle: float, rounds: int = 21) -> float:
    """How long a thread that has been idle for so many seconds takes to start on a slice."""
    threads, times = Threads(2), []
    for _ in range(rounds):
        end = time.perf_counter() + idle
        while (start := time.perf_counter()) < end:
            pass
        threads.over_range(_meet, 2, np.zeros(1, np.int64), grain=1)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


@kernel
def _meet(start: int, stop: int, arrived: np.ndarray) -> None:
    ordered_add(arrived, 0, 1)
    while ordered_read(arrived, 0) < 2:
        pass
