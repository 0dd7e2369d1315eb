"""Stages started one by one, on ports of their own."""

import contextlib

import psutil
import pytest

from tests.support.processes import Process, free_endpoint, wait_until


class Stages:
    def __init__(self, stack):
        self._stack = stack
        self.frames, self.estimates, self.publish = (free_endpoint() for _ in range(3))

    def start(self, *words, **options):
        return self.keep(contextlib.closing(Process(*words, **options)))

    def keep(self, resource):
        """Close it after the test."""
        return self._stack.enter_context(resource)

    def produce(self, *words):
        return self.start("produce", *words, "--frames", self.frames)

    def estimate(self, *words):
        links = ("--frames", self.frames, "--estimates", self.estimates, "--publish", self.publish)
        return self.start("estimate", *links, *words)

    def sink(self, *words, **options):
        return self.start("sink", "--estimates", self.estimates, "--out", "-", *words, **options)


@pytest.fixture
def stages():
    with contextlib.ExitStack() as stack:
        yield Stages(stack)


def child(run, stage, other_than=None):
    """The process of one of `run`'s stages."""

    def find():
        for process in run.group():
            with contextlib.suppress(psutil.Error):
                if process.name() == f"loc-{stage}" and process != other_than:
                    return process
        return None

    return wait_until(find, run)
