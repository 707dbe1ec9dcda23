"""Tasks in two steps: loading reads the cache, and the work needs no file, so that it can be done on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from flexp2_cli.study.shared.workers import Failure, LocalWorkers, Result, Task


class Work(Protocol):
    def map(
        self, load: Callable[[Task], Any], function: Callable[[Any], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Result | Failure]]:
        """Each task with its outcome, as they finish."""


@dataclass(frozen=True)
class LocalWork:
    """Workers on this machine do both steps."""

    workers: LocalWorkers

    def map(
        self, load: Callable[[Task], Any], function: Callable[[Any], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[Task, Result | Failure]]:
        return self.workers.map(partial(_both, load, function), tasks)


def _both(load: Callable[[Task], Any], function: Callable[[Any], Result], task: Task) -> Result:
    return function(load(task))
