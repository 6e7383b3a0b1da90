from dataclasses import replace

import numpy as np
import pytest
import tifffile
from small_problems import error_ratio, gaussian_psf, small_stack, tiny_problem

import fluodecon


def test_hidden_voxels_are_measured_ones_and_the_same_each_time(registry):
    problem, _ = tiny_problem(registry)
    stop = registry.create("stop", {"name": "holdout", "fraction": 0.3})
    seen = stop.prepare(problem).mask
    assert 0 < np.count_nonzero(problem.mask & ~seen) <= 0.3 * seen.size
    assert not (seen & ~problem.mask).any()
    np.testing.assert_array_equal(stop.prepare(problem).mask, seen)


def test_it_stops_near_the_least_error_and_keeps_its_best_iterate(registry):
    stack, ratios = small_stack(registry, photons=100, shape=(24, 64, 64)), []
    options = {"psf": gaussian_psf(), "background": stack.background, "solver": "rl"}
    watch = lambda progress: ratios.append(error_ratio(progress.data, stack))  # noqa: E731
    fluodecon.deconvolve(stack.image, iterations=120, callback=watch, **options)
    result = fluodecon.deconvolve(stack.image, **options)
    scores = [row["holdout"] for row in result.history]
    assert result.iterations == 1 + np.argmin(scores) < len(scores) < 120
    assert error_ratio(result.data, stack) < 1.1 * min(ratios) < ratios[-1]


def test_a_misfit_that_creeps_down_far_above_the_noise_ends_the_run(registry):
    problem, _ = tiny_problem(registry)
    stop = registry.create("stop", {"name": "holdout", "fraction": 0.5})

    def iterations(rate):
        judge = stop.start(problem)
        for k in range(1, 31):
            model = problem.data + 9 * rate**k * np.sqrt(problem.data)
            if judge(fluodecon.Iterate(None, model)).reason:
                return k
        return None

    assert (iterations(0.999), iterations(0.98)) == (1 + stop.patience, None)


def iterations_until_stop(registry, prior, model_at, limit=200, **options):
    """The stop's answer to made-up iterates on 8,000 hidden voxels of pure noise around 100."""
    problem, _ = tiny_problem(registry)
    data = np.float32(np.random.default_rng(0).poisson(100, (16, 32, 32)))
    problem = replace(problem, data=data, mask=np.ones(data.shape, bool))
    problem = problem.with_regularizer(registry.create("regularizer", prior))
    judge = registry.create("stop", {"name": "holdout", "fraction": 0.5, **options}).start(problem)
    for k in range(1, limit):
        model = np.float32(np.broadcast_to(model_at(k), data.shape))
        if judge(fluodecon.Iterate(None, model, problem.misfit(model))).reason:
            return k
    return limit


PATIENCE = fluodecon.Spec().stop[0].patience
PRIORS = [{"name": "none"}, {"name": "adaptive", "weight": 1.0}]


@pytest.mark.parametrize("prior", PRIORS)
def test_a_handful_of_voxels_does_not_decide_the_stop(registry, prior):
    handful = np.zeros((16, 32, 32))
    handful[8, 8, :10] = 1

    def converging(k):
        return 100 + 20 * 0.9**k

    def spoilt(k):
        return converging(k) + 3000 * (1 - 0.8**k) * handful

    usual = iterations_until_stop(registry, prior, converging)
    assert 2 * PATIENCE < usual < 200  # It follows the fall, and then ends.
    assert iterations_until_stop(registry, prior, spoilt) == pytest.approx(usual, abs=8)
    assert iterations_until_stop(registry, PRIORS[0], spoilt, outlier=0) == 1 + PATIENCE


def test_under_a_prior_a_rise_of_many_voxels_ends_the_run_at_once(registry):
    assert iterations_until_stop(registry, PRIORS[1], lambda k: 100 + abs(k - 5)) <= PATIENCE


def test_under_a_prior_a_misfit_above_the_noise_is_followed_while_it_falls(registry):
    flat, falling = (
        iterations_until_stop(registry, PRIORS[1], model)
        for model in (lambda k: 115, lambda k: 115 + 5 * 0.95**k)
    )
    assert 2 * flat < falling < 200


def test_a_prior_that_lets_noise_through_is_stopped_early():
    psf = np.exp(-np.sum(np.mgrid[-4:5, -6:7, -6:7] ** 2 / 10, axis=0))
    made = fluodecon.simulate("cells", psf, (12, 48, 48), (0.2, 0.07, 0.07), photons=30, seed=0)
    options = {"solver": "sgp", "regularizer": {"name": "tikhonov", "weight": 1e-4}}
    result = fluodecon.deconvolve(made.image, psf, background=made.background, **options)
    raw = fluodecon.relative_error(made.image - made.background, made.truth)
    assert fluodecon.relative_error(result.data, made.truth) < 0.85 * raw


def test_thin_bars_are_not_stopped_early(shared):
    folder = shared / "real" / "epfl_bars"
    image, truth = (np.float32(tifffile.imread(folder / f"{n}.tif")) for n in ("image", "truth"))
    result = fluodecon.deconvolve(image, folder / "psf.tif", threads=1)
    assert fluodecon.relative_error(result.data, truth * image.sum() / truth.sum()) < 0.47
