"""Threads whose tasks move a bar, so that no stage need know about progress."""

import contextlib
import operator
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from halofind.parallel.slices import Slices
from halofind.parallel.threads import Result, Threads
from halofind.support.arrays import Array
from halofind_cli.process.bars import Bar
from halofind_cli.process.display import working_on


class CountingThreads(Threads):
    """A stage has many steps, each a set of tasks. The bar is that of the current step."""

    def __init__(self, count: int | None = None) -> None:
        super().__init__(count)
        self._counting = threading.Lock()

    def map(
        self, task: Callable[[Any], Result], items: Iterable[Any], *, helping: bool = False
    ) -> list[Result]:
        items = list(items)
        with self._counted(task, len(items)) as counted:
            return super().map(counted, items, helping=helping)

    def stream(self, task: Callable[[Any], Result], items: Iterable[Any]) -> Iterator[Result]:
        with self._counted(task, operator.length_hint(items)) as counted:
            yield from super().stream(counted, items)

    def share_slices(
        self,
        job: Slices,
        others: int,
        report: Callable[[int], None] = lambda begun: None,
    ) -> Array | None:
        def advance(begun: int) -> None:
            report(begun)
            bar.advance(max(begun - others, bar.done) - bar.done)

        with self._bar(len(job.spans)) as bar:
            return super().share_slices(job, others, advance)

    @contextlib.contextmanager
    def _counted(
        self, task: Callable[[Any], Result], total: int
    ) -> Iterator[Callable[[Any], Result]]:
        def counted(item: Any) -> Result:
            result = task(item)
            bar.advance()
            return result

        with self._bar(total) as bar:
            yield counted

    @contextlib.contextmanager
    def _bar(self, total: int) -> Iterator[Bar]:
        if total < 2 or not self._counting.acquire(blocking=False):  # tasks within a task
            yield Bar("", total)
            return
        try:
            with working_on("  this step", total) as bar:
                yield bar
        finally:
            self._counting.release()
