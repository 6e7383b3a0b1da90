"""Checks of the kinds that serve a run."""

from contextlib import closing
from queue import SimpleQueue
from typing import Any

import numpy as np

from fluodecon import Adviser, Checker, Cluster, Registry, Runner, Simulator, deconvolve

from ._expect import expect, expect_close
from ._samples import OPTICS, sample_counts, sample_image, sample_kernel


def check_adviser(adviser: Adviser) -> None:
    sources = dict.fromkeys(vars(OPTICS), "file")
    adviser.question(OPTICS, sources, ("na",), (7, 20, 21), Registry())
    asked = adviser.ask(sample_image(sample_counts()[None, None]), {"na": [0]})
    expect("na" in asked.lower(), "question", "it must name what is missing.")


def check_cluster(cluster: Cluster, sample: Any) -> None:
    """`sample` is an address. By default it is the plugin's name."""
    outcomes = SimpleQueue[Any]()
    with closing(cluster.connect(sample or cluster.name, [], [])) as workers:
        expect(workers.room() > 0, "room", "it must take at least one task.")
        kept = workers.start(lambda: 7, outcomes.put)
        expect(outcomes.get(timeout=60)() == 7, "outcome", f"{kept} lost the work's value.")


def check_runner(runner: Runner) -> None:
    own, usual = (
        deconvolve(sample_counts(), sample_kernel().values, solver="rl", iterations=3, runner=r)
        for r in (runner.to_dict() | {"name": type(runner)}, "standard")
    )
    expect_close(own.data, usual.data, 1e-3, "result", "it differs from the standard runner's")


def check_simulator(simulator: Simulator) -> None:
    made = simulator.simulate("beads", None, (4, 16, 16), None)
    expect(
        np.shape(made.image) == np.shape(made.truth) == (4, 16, 16), "shape", "it is not as asked."
    )


def check_checker(checker: Checker) -> None:
    checker.examine(checker.sample_problem().likelihood)
