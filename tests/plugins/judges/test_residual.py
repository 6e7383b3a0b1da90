import re
from dataclasses import replace

import numpy as np
import pytest
from small_problems import gaussian_psf, tiny_problem

from fluodecon import Solution, deconvolve, relative_error, simulate


@pytest.fixture
def verdict(registry):
    problem, _ = tiny_problem(registry)
    judge = registry.create("judge", "residual")

    def verdict(noise, light=1e4, warnings=(), sigma=None, **ending):
        rng = np.random.default_rng(0)
        shape = (10, 40, 40)
        model = np.float32(problem.background + light * rng.random(shape))
        data = np.float32(model + noise * (sigma or np.sqrt(model)) * rng.normal(size=shape))
        mask = rng.random(shape) > 0.1
        data[~mask] = 0
        posed = replace(problem, data=data, mask=mask)
        if sigma:
            gaussian = registry.create("likelihood", {"name": "gaussian", "sigma": sigma})
            posed = replace(posed, likelihood=gaussian)
        solution = replace(Solution(model, model, 1, "", [{}, {}]), **ending)
        return judge.verdict(posed, solution, warnings)

    return verdict


@pytest.mark.parametrize(("noise", "opening"), [(1, "Good fit. "), (3.6, "Treat fine detail")])
def test_the_misfit_is_given_in_units_of_the_noise(verdict, noise, opening):
    text = verdict(noise)
    assert text.startswith(opening)
    assert float(re.search(r"([\d.]+) times the noise", text)[1]) == pytest.approx(noise, rel=0.06)


def test_a_warning_is_a_reservation(verdict):
    assert verdict(1, warnings=["The background is rough."]).startswith("Good fit, with reserv")


def test_a_fit_far_closer_than_the_noise_is_not_called_good(verdict):
    assert "cannot be judged" in verdict(0.1)


def test_an_empty_field_is_called_empty(verdict):
    assert verdict(1, light=0).startswith("Nothing stands out")


@pytest.mark.parametrize("sigma", [20, 1000])
def test_the_noise_is_that_of_the_likelihood(verdict, sigma):
    assert verdict(1, sigma=sigma).startswith("Good fit. ")


def test_a_poor_fit_under_gaussian_noise_is_still_called_poor(verdict):
    assert "Check the optics" in verdict(4, sigma=1000)


def test_more_iterations_are_advised_only_at_the_limit(verdict):
    assert "more iterations" in verdict(4, reached_limit=True)
    assert "more iterations" not in verdict(4, reason="my target was reached")


@pytest.mark.parametrize(
    ("options", "overfitted"),
    [
        ({}, False),
        ({"solver": "rl"}, False),
        ({"solver": "tikhonov"}, False),
        ({"smooth": 0.03}, True),
        ({"smooth": 0.03, "iterations": 60, "gain": 2}, True),
        ({"solver": "rl", "iterations": 500}, True),
    ],
)
def test_a_result_that_is_worse_than_its_input_gets_a_warning(options, overfitted):
    psf = gaussian_psf((1.7, 1.7, 1.7), 5)
    made = simulate("cells", psf, (12, 48, 48), (0.2, 0.07, 0.07), photons=30, seed=2)
    result = deconvolve(
        made.image, psf, background=made.background, threads=1, judge="residual", **options
    )
    got, raw = (relative_error(a, made.truth) for a in (result.data, made.image - made.background))
    assert (got > raw) == overfitted
    assert any("fitted the noise" in warning for warning in result.warnings) == overfitted
    assert result.verdicts[0].startswith("Overfitted" if overfitted else "Good fit")
