"""A copy of a problem is consistent, and the loop knows which parts a solver used."""

from dataclasses import fields, replace

import numpy as np
import pytest

import fluodecon
from fluodecon import Grid, Iterate, Kernel, Problem, Solver
from fluodecon.testing import sample_problem, solve

TV = {"name": "tv", "weight": 0.01}


@pytest.mark.parametrize("key", ["mask", "operator", "kernel", "grid"])
def test_a_copy_derives_what_a_new_problem_would(key):
    problem = sample_problem()
    kernel = Kernel(problem.kernel.values[::-1, ::-1, ::-1].copy())
    change = {
        "mask": problem.mask & (np.arange(problem.mask.shape[2]) > 8),
        "operator": problem.blur.build(kernel, problem.grid, 1),
        "kernel": kernel,
        "grid": Grid(problem.grid.image, problem.grid.image),
    }[key]

    def derived(problem):
        w = problem.start("flat")
        return problem.sensitivity, problem.free, problem.hessian_diagonal(w, problem.predict(w))

    before = derived(problem)
    given = {f.name: getattr(problem, f.name) for f in fields(problem) if f.name != "_derived"}
    given[key] = change
    if key != "operator":
        given["operator"] = problem.blur.build(given["kernel"], given["grid"], 1)
    copy = replace(problem, **{key: change})
    np.testing.assert_equal(derived(copy), derived(Problem(**given)))
    assert not np.array_equal(copy.sensitivity, before[0])
    assert problem.sensitivity is before[0]


def test_a_copy_with_another_prior_shares_what_was_derived():
    problem = sample_problem(regularizer=TV)
    assert problem.with_weight(1).sensitivity is problem.sensitivity


class Careless(Solver):
    """Van Cittert's iteration on a copy of the problem. It only reports J."""

    def iterate(self, problem):
        problem = replace(problem, threads=1)
        w = problem.start("flat")
        while True:
            w = w + problem.grid.extend(problem.data - problem.operator.forward(w)) / 2
            w /= 1 + problem.weight
            model = problem.operator.forward(w)
            yield Iterate(w, model, problem.objective(w, model))


def test_the_loop_sees_what_a_solver_ignores():
    ignored = solve(Careless(), sample_problem(regularizer=TV), limit=2).ignored
    assert set(ignored) == {"regularizer", "likelihood", "mask", "background"}
    plain = sample_problem()
    ignored = solve(Careless(), plain.with_mask(plain.mask | True), limit=2).ignored
    assert set(ignored) == {"likelihood", "background"}


@pytest.mark.parametrize("name", ["nesterov", "rl", "sgp", "bfgs"])
def test_a_solver_that_minimises_j_ignores_nothing(registry, name):
    solution = solve(registry.create("solver", name), sample_problem(regularizer=TV), limit=1)
    assert (solution.ignored, solution.reached_limit) == ((), True)


def test_a_solver_that_takes_the_prior_apart_from_the_problem_uses_it(registry):
    class Proximal(Solver):
        def iterate(self, problem):
            prior = problem.regularizer
            smooth = problem.with_regularizer(registry.create("regularizer", "none"))
            w = smooth.start("image")
            w -= prior.weight * prior.gradient(w, smooth.spacing)
            yield Iterate(w, smooth.predict(w))

    assert "regularizer" not in solve(Proximal(), sample_problem(regularizer=TV), limit=1).ignored


def test_a_run_warns_of_an_ignored_prior_and_records_it():
    problem = sample_problem()
    options = {"solver": Careless(), "regularizer": TV, "iterations": 2}
    result = fluodecon.deconvolve(problem.data, problem.kernel.values, **options)
    assert any("ignores regularizer 'tv'" in warning for warning in result.warnings)
    assert "regularizer" in result.spec.chosen[0]["ignored"]
