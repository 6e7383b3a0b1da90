"""Plans, and the one executor that runs them: in this process, on a cluster, or lazily."""

from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from ..plugin.kinds.services import Outcome, Workers


@dataclass(eq=False)
class Task:
    """A call that any process can make: `work(*needs)`, where `needs` are earlier tasks' values."""

    work: Callable[..., Any]
    needs: tuple[Any, ...] = ()
    #: Sees the value in this process, and returns what later tasks need of it.
    gather: Callable[[Any], Any] = lambda value: value
    #: How many tasks like it one process may run at once.
    lanes: int = 1
    #: Set once the task has run. A lazy run sets a stand-in, which can only be passed on.
    value: Any = None


#: Yields steps. A step lists tasks and further plans, which may run in any order. The plan goes on
#: when they have all ended, and the first error among them is raised in it.
Plan = Generator[Iterable["Task | Plan"], None, None]


def execute(
    step: Iterable[Task | Plan],
    workers: Workers | None = None,
    defer: Callable[[Task], Any] | None = None,
) -> None:
    """Run tasks and plans, here or on `workers`. `defer` gives each task a stand-in instead."""
    ended = SimpleQueue[tuple[Task, Outcome]]()
    running: dict[Task, object] = {}

    def drain_to(count: int) -> None:
        while len(running) > count:
            try:  # Without a timeout, Windows would not notice Ctrl-C.
                task, outcome = ended.get(timeout=0.5)
            except Empty:
                continue
            del running[task]
            backlog.finish(task, partial(_gathered, task, outcome))

    def start(task: Task, work: Outcome) -> object:
        if workers:
            return workers.start(work, lambda outcome: ended.put((task, outcome)))
        future = pool.submit(copy_context().run, work)
        future.add_done_callback(lambda _: ended.put((task, future.result)))
        return future

    with closing(_Backlog(step)) as backlog, ThreadPoolExecutor(max_workers=256) as pool:
        while (task := backlog.take()) or running:
            if task is None:
                drain_to(len(running) - 1)
            elif defer:
                backlog.finish(task, partial(defer, task))
            else:
                room = workers.room() if workers else task.lanes
                work = partial(task.work, *task.needs)
                drain_to(room - 1)
                if room == 1 and not workers:
                    backlog.finish(task, partial(_gathered, task, work))
                else:
                    running[task] = start(task, work)


def _gathered(task: Task, outcome: Outcome) -> Any:
    return task.gather(outcome())


@dataclass(eq=False)
class _Branch:
    """A plan under way: what is left of its step, and how much of that is still running."""

    plan: Plan | None
    parent: "_Branch | None"
    step: Iterator[Task | Plan] | None
    unfinished: int = 0
    error: Exception | None = None

    def failure(self) -> Exception | None:
        return self.error or (self.parent.failure() if self.parent else None)


class _Backlog:
    """Makes tasks only when their turn comes, depth first, so that a long run holds few."""

    def __init__(self, step: Iterable[Task | Plan]) -> None:
        self._branches = [_Branch(None, None, iter(step))]
        self._owners: dict[Task, _Branch] = {}

    def take(self) -> Task | None:
        """The next task that can start. None if all wait for running ones, or if none is left."""
        while ready := [b for b in self._branches if b.step or not b.unfinished]:
            branch = ready[-1]
            if branch.step is None:
                self._resume(branch)
            elif branch.failure() or (item := next(branch.step, None)) is None:
                branch.step = None
            else:
                branch.unfinished += 1
                if isinstance(item, Task):
                    self._owners[item] = branch
                    return item
                self._branches.append(_Branch(item, branch, None))
        return None

    def finish(self, task: Task, outcome: Outcome) -> None:
        branch = self._owners.pop(task)
        branch.unfinished -= 1
        try:
            task.value = outcome()
        except Exception as error:
            branch.error = branch.error or error

    def _resume(self, branch: _Branch) -> None:
        error, branch.error = branch.failure(), None
        if branch.plan is None or branch.parent is None:
            self._branches.remove(branch)
            if error:
                raise error
            return
        try:
            branch.step = iter(branch.plan.throw(error) if error else next(branch.plan))
            return
        except StopIteration:
            pass
        except Exception as raised:
            branch.parent.error = branch.parent.error or raised
        branch.parent.unfinished -= 1
        self._branches.remove(branch)

    def close(self) -> None:
        """Let the plans that were interrupted tidy up."""
        for branch in reversed(self._branches):
            if branch.plan:
                branch.plan.close()
