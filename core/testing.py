"""Conformance checks for plugins. They work in any test runner, and the built-ins pass them."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .errors import collect_warnings
from .plugin.kinds.problem import Problem
from .plugin.options import Plugin
from .plugin.registry import Registry
from .solving.loop import solve

__all__ = ["check_plugin", "sample_problem", "solve"]


def check_plugin(
    plugin: Plugin | type[Plugin],
    *,
    sample: str | os.PathLike[str] | None = None,
    pixels: ArrayLike | None = None,
    load: Callable[[Path], ArrayLike] | None = None,
    signed: bool = False,
    checker: Any = "contract",
) -> None:
    """Raise `AssertionError`, naming the rule, if a plugin breaks the contract of its kind.

    A class is checked with its default options. A reader needs a `sample` file, and is compared
    with the `pixels` of its first scene if they are given. What a writer writes is read back by
    `load(path)`, or else by the installed readers. A `signed` solver, such as a linear one, may go
    below zero. `checker` names the plugin that holds the checks.
    """
    plugin = plugin() if isinstance(plugin, type) else plugin
    with collect_warnings():
        given = {"sample": sample, "pixels": pixels, "load": load, "signed": signed}
        Registry().create("checker", checker).examine(plugin, **given)


def sample_problem(*, checker: Any = "contract", **options: Any) -> Problem:
    """A small noisy problem, with a few voxels masked, to try a plugin on.

    `options` are keys of the spec, such as `regularizer={"name": "tv", "weight": 0.01}`.
    """
    problem: Problem = Registry().create("checker", checker).sample_problem(**options)
    return problem
