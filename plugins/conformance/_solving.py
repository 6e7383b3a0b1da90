"""Checks of the kinds that minimise the objective."""

from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from fluodecon import (
    FluodeconError,
    Grid,
    Iterate,
    Judge,
    LineSearch,
    Problem,
    Scaling,
    Secant,
    Solver,
    Spec,
    Step,
    Stop,
    Verdict,
)
from fluodecon.testing import solve

from ._expect import Nonconformance, expect, expect_array, expect_close, unchanged
from ._samples import posed, sample_problem, sample_spec

_ITERATIONS = 12


def check_solver(given: Solver, signed: bool) -> None:
    spec = sample_spec(solver=given)
    problem = posed(spec)
    problem = problem.with_regularizer(spec.regularizer.tuned(problem, partial(solve, given)))
    footprint = given.footprint(spec)
    expect(0 <= footprint < np.inf, "bounds", f"footprint() is {footprint}.")
    solver = given.tuned(problem, partial(solve, given))
    with unchanged(problem.data, problem.mask, problem.sensitivity, problem.kernel.values):
        iterates = _iterates(solver, problem)
    expect(iterates, "descent", "it yields no iterate.")
    least = -np.inf if signed else 0
    for iterate in iterates:
        expect_array(
            iterate.estimate, problem.grid.domain, "the estimate", least=least, single=True
        )
        expect_array(iterate.model, problem.grid.image, "the model")
        wanted = problem.predict(iterate.estimate)
        expect_close(iterate.model, wanted, 1e-3, "model", "Iterate.model is not K w + b")
        if iterate.objective is not None:
            value = problem.objective(iterate.estimate, wanted)
            expect_close(iterate.objective, value, 1e-2, "model", "Iterate.objective is not J(w)")
    _expect_descent(problem, iterates)
    spoilt = replace(problem, data=np.where(problem.mask, problem.data, np.float32(1e4)))
    last = iterates[-1].estimate
    for rule, again, cause in (
        ("repeatability", problem, "a second run gave another result"),
        ("mask", spoilt, "masked voxels affect the result"),
    ):
        expect_close(_iterates(solver, again)[-1].estimate, last, 1e-2, rule, cause)
    try:
        Spec.load(spec, given.quick)
    except FluodeconError as error:
        raise Nonconformance("declaration", f"quick is refused: {error}") from None
    if solver.allows_graded_margin():
        _check_grading(solver, problem)


def _check_grading(solver: Solver, plain: Problem) -> None:
    """A solver that allows a graded margin must be right on one."""
    blur = sample_spec(blur="fftw").blur
    grid = Grid(plain.grid.image, (11, 22, 25), (15, 32, 32))
    problem = replace(plain, grid=grid, blur=blur)
    iterates = _iterates(solver, problem)
    last = iterates[-1]
    cause = "it allows one, but on a graded margin Iterate.model is not K w + b"
    expect_close(last.model, problem.predict(last.estimate), 1e-3, "declaration", cause)
    _expect_descent(problem, iterates)


def check_scaling(scaling: Scaling) -> None:
    for prior in ("none", {"name": "tikhonov", "weight": 1e-3}):
        problem = sample_problem(solver="sgp", regularizer=prior)
        w = problem.start("image")
        w[:, ::3] = 0
        model = problem.predict(w)
        with unchanged(w, model, problem.data, problem.sensitivity):
            diagonal = scaling.diagonal(problem, w, model)
            prepared = scaling.start(problem)(w, model)
        expect_array(diagonal, w.shape, "D")
        expect(diagonal.min() > 0, "bounds", "D must be above 0, also where w is 0.")
        expect_close(prepared, diagonal, 1e-3, "fast path", "start() and diagonal() disagree")
    _expect_sgp_descends(scaling=scaling)
    if scaling.allows_graded_margin:
        spec = sample_spec(solver={"name": "sgp", "scaling": scaling}, regularizer="none")
        _check_grading(spec.solver, posed(spec))


def check_step(step: Step) -> None:
    rng = np.random.default_rng(0)
    s, curvature, scaling = rng.uniform(0.5, 2, (3, 4, 5, 6)).astype(np.float32)
    # The last two have negative and no curvature, which rounding brings about near a minimum.
    secants = [None, *(Secant(s, z, scaling) for z in (curvature * s, s / curvature, -s, 0 * s))]
    with unchanged(s, scaling):
        first, again = (list(map(step.start(), secants)) for _ in range(2))
    expect(all(0 < alpha < np.inf for alpha in first), "bounds", f"the lengths α were {first}.")
    expect(first == again, "repeatability", "start() does not start afresh.")
    _expect_sgp_descends(step=step)


def check_line_search(search: LineSearch) -> None:
    for best in (5.0, 0.3, 1e-3):

        def along(fraction: float, best: float = best) -> float:
            return (fraction - best) ** 2

        fraction = search.start()(along, along(0), -2 * best)
        expect(0 <= fraction <= 1, "bounds", f"λ is {fraction}, outside [0, 1].")
        cause = f"λ = {fraction:g} does not lower a parabola whose minimum is at {best:g}."
        expect(along(fraction) < along(0), "descent", cause)
    _expect_sgp_descends(line_search=search)


def check_stop(stop: Stop) -> None:
    spec = sample_spec(solver="rl", regularizer="none")
    problem = posed(spec)
    with unchanged(problem.data, problem.mask):
        prepared = stop.prepare(problem)
        expect(prepared.grid == problem.grid, "shape", "prepare() changed the grid.")
        iterates = _iterates(spec.solver, prepared)
        with unchanged(*(array for it in iterates for array in (it.estimate, it.model))):
            first, again = (list(map(stop.start(problem), iterates)) for _ in range(2))
    for verdict in first:
        expect(isinstance(verdict, Verdict), "shape", f"it gave {verdict!r}, not a Verdict.")
        expect(isinstance(verdict.reason, str | None), "shape", "a reason is text or None.")
        expect(verdict.value is None or not np.isnan(verdict.value), "bounds", "a value is NaN.")
    scored = any(verdict.value is not None for verdict in first)
    expect(scored or not stop.keeps_best, "declaration", "keeps_best needs a Verdict.value.")
    expect(first == again, "repeatability", "start() does not start afresh.")


def _iterates(solver: Solver, problem: Problem) -> list[Iterate]:
    return [
        replace(iterate, estimate=iterate.estimate.copy(), model=iterate.model.copy())
        for iterate in islice(solver.iterate(problem), _ITERATIONS)
    ]


def _expect_descent(problem: Problem, iterates: list[Iterate]) -> None:
    flat = problem.start("flat")
    before = problem.objective(flat, problem.predict(flat))
    after = min(problem.objective(iterate.estimate, iterate.model) for iterate in iterates)
    cause = f"J went from {before:.4g} to {after:.4g} in {len(iterates)} iterations."
    expect(after < 0.99 * before, "descent", cause)


def _expect_sgp_descends(**part: Any) -> None:
    spec = sample_spec(solver={"name": "sgp", **part}, regularizer="none")
    problem = posed(spec)
    _expect_descent(problem, _iterates(spec.solver, problem))


def check_judge(judge: Judge) -> None:
    spec = sample_spec(solver="rl", regularizer="none")
    problem = posed(spec)
    for limit, warnings in ((1, []), (_ITERATIONS, ["A warning."])):
        solution = solve(spec.solver, problem, limit=limit)
        with unchanged(problem.data, problem.mask, solution.estimate, solution.model):
            verdict = judge.verdict(problem, solution, warnings)
        expect(isinstance(verdict, str) and verdict, "shape", f"it gave {verdict!r}, not a text.")
