"""Runs one task for each slice of a stack, so that they share NumPy's call overhead.

A task is a generator, and reads as plain sequential code for one slice. For heavy work it yields
`(call, item)`. All the tasks that name the same call are served by one `call(slices, items)`,
which gives a result for each.
"""

from collections.abc import Generator, Sequence
from typing import Any, TypeVar

Result = TypeVar("Result")

Call = tuple[Any, ...]  # a function, then its leading arguments, all hashable
Task = Generator[tuple[Call, Any], Any, Result]


def run_together(tasks: Sequence[Task[Result]]) -> list[Result]:
    results: list[Any] = [None] * len(tasks)
    waiting: dict[Call, dict[int, Any]] = {}
    slices, answers = list(range(len(tasks))), results.copy()
    served: Call = ()
    while True:
        for index, answer in zip(slices, answers, strict=True):
            try:
                call, item = tasks[index].send(answer)
                waiting.setdefault(call, {})[index] = item
            except StopIteration as finished:
                results[index] = finished.value
        if not waiting:
            return results
        # A call is served until none repeats it, so that tasks which are ahead wait for the rest.
        call = served = served if served in waiting else next(iter(waiting))
        items = waiting.pop(call)
        slices = sorted(items)
        answers = call[0](*call[1:], slices, [items[index] for index in slices])
