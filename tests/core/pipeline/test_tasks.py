import threading

import pytest

from fluodecon.pipeline.tasks import Task, execute


def test_a_step_waits_for_the_one_before_and_gets_its_values():
    def plan(totals):
        parts = [Task(pow, (n, 2), lanes=3) for n in range(6)]
        yield parts
        yield [Task(sum, ([part.value for part in parts],), totals.append)]

    totals = []
    execute([plan(totals), plan(totals)])
    assert totals == [55, 55]


def test_lanes_run_at_once():
    together = threading.Barrier(3, timeout=30)
    tasks = [Task(together.wait, lanes=3) for _ in range(3)]
    execute(tasks)
    assert sorted(task.value for task in tasks) == [0, 1, 2]


def test_tasks_are_made_only_when_their_turn_comes():
    events = []

    def tasks():
        for n in range(3):
            events.append("made")
            yield Task(events.append, (n,))

    execute(tasks())
    assert events == ["made", 0, "made", 1, "made", 2]


@pytest.mark.parametrize("lanes", [1, 2])
def test_an_error_ends_its_own_plan_and_no_other(lanes):
    done = []

    def inner(divisor):
        yield [Task(divmod, (1, divisor), lanes=lanes)]
        yield [Task(done.append, (divisor,))]

    def guarded(divisor):
        try:
            yield [inner(divisor)]
        except ZeroDivisionError:
            done.append("caught")

    execute(map(guarded, (1, 0, 2)))
    assert sorted(done, key=str) == [1, 2, "caught"]
    with pytest.raises(ZeroDivisionError):
        execute([inner(0)])


def test_an_interruption_lets_each_plan_tidy_up_from_the_inside():
    tidied = []

    def press():
        raise KeyboardInterrupt

    def plan(depth):
        try:
            yield [plan(depth - 1) if depth else Task(press)]
        finally:
            tidied.append(depth)

    with pytest.raises(KeyboardInterrupt):
        execute([plan(2)])
    assert tidied == [0, 1, 2]


def test_a_lazy_run_builds_the_same_graph_and_computes_nothing():
    import dask

    calls, ends = [], []

    def plan():
        yield [first := Task(lambda: calls.append(1) or 4)]
        yield [second := Task(pow, (first.value, 2))]
        ends.append(second.value)

    execute([plan()], defer=lambda task: dask.delayed(task.work)(*task.needs))
    assert calls == []
    assert ends[0].compute() == 16
