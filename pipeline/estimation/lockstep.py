"""Runs one task for each slice of a stack, so that they share NumPy's call overhead.

A task is a generator, and reads as plain sequential code for one slice. For heavy work it yields
`(call, item)`. All the tasks that name the same call are served by one `call(slices, items)`,
which gives a result for each.
"""

from collections import defaultdict
from collections.abc import Generator, Sequence
from typing import Any, TypeVar

Result = TypeVar("Result")

Call = tuple[Any, ...]  # a function, then its leading arguments, all hashable
Task = Generator[tuple[Call, Any], Any, Result]


def run_together(tasks: Sequence[Task[Result]]) -> list[Result]:
    results: list[Any] = [None] * len(tasks)
    answers: dict[int, Any] = dict.fromkeys(range(len(tasks)))
    while answers:
        waiting: dict[Call, dict[int, Any]] = defaultdict(dict)
        for index in sorted(answers):
            try:
                call, item = tasks[index].send(answers[index])
                waiting[call][index] = item
            except StopIteration as finished:
                results[index] = finished.value
        answers = {}
        for (function, *arguments), items in waiting.items():
            served = function(*arguments, list(items), list(items.values()))
            answers.update(zip(items, served, strict=True))
    return results
