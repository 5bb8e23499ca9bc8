"""What the local pool and the cluster have in common."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

Task = TypeVar("Task")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task that raised an exception, crashed its process or ran out of time."""

    reason: str
    timed_out: bool = False


class Executor(Protocol):
    def run(
        self, function: Callable[[Task], Answer], tasks: Iterable[Task], time_limit: float | None = None
    ) -> Iterator[tuple[int, Answer | Lost]]:
        """Yield the index of each task and `function(task)`, in the order in which they finish.

        `function` belongs to an importable module, and tasks and results can be pickled. Tasks are taken
        from `tasks` as workers fall free. A worker lives on between tasks and between calls, with whatever
        it has cached. `time_limit` is in seconds of processor time for each task: see `clock`.
        """

    def close(self) -> None:
        """End the workers."""
