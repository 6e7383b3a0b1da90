import tracemalloc
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import minimize
from small_problems import error_ratio, gaussian_psf, small_stack, tiny_problem

import fluodecon
from fluodecon import Grid, Kernel, simulate
from fluodecon.testing import sample_problem
from fluodecon_plugins.likelihoods.poisson import Poisson
from fluodecon_plugins.regularizers.adaptive import Adaptive
from fluodecon_plugins.solvers._coarse import coarsened, refined
from fluodecon_plugins.solvers.nesterov import _RAMP, Nesterov

ADAPTIVE = {"name": "adaptive", "weight": 2, "level": 100}


class PlainQuadratic(fluodecon.Regularizer):
    """Σ |∂w/∂x|² / 2, with nothing but a value and a gradient."""

    name = "plain-quadratic"

    def value(self, w, spacing):
        return float(np.sum((w - np.roll(w, 1, 2)) ** 2, dtype=float)) / 2

    def gradient(self, w, spacing):
        return 2 * w - np.roll(w, 1, 2) - np.roll(w, -1, 2)


def after(iterations, problem):
    return next(islice(Nesterov().iterate(problem), iterations - 1, None))


def scipy_minimum(problem):
    def objective(flat):
        w = flat.reshape(problem.grid.domain).astype(np.float32)
        model = problem.predict(w)
        return problem.objective(w, model), problem.gradient(w, model).ravel().astype(float)

    start = problem.start("image").ravel()
    bounds = [(0, None)] * start.size
    return minimize(objective, start, jac=True, bounds=bounds, options={"ftol": 1e-12}).fun


@pytest.mark.parametrize(
    ("likelihood", "regularizer"),
    [
        ("poisson", ADAPTIVE),
        ("poisson", {"name": "tikhonov", "weight": 1e-3}),
        ({"name": "poisson-gaussian", "read_noise": 3}, {"name": "tv", "weight": 0.01}),
        ("gaussian", {"name": "goods", "weight": 0.01}),
        ("poisson", PlainQuadratic(weight=0.05)),
    ],
)
def test_it_reaches_the_minimum_that_scipy_finds(registry, likelihood, regularizer):
    problem, _ = tiny_problem(registry, likelihood, margin=0)
    problem = problem.with_regularizer(fluodecon.Spec(regularizer=regularizer).regularizer)
    problem = replace(problem, likelihood=problem.likelihood.fitted(problem.data))
    last = after(600, problem)
    assert last.objective == pytest.approx(scipy_minimum(problem), rel=5e-3)


def test_an_iterate_holds_its_own_model_and_objective(registry):
    problem, dense = tiny_problem(registry, "poisson", ADAPTIVE)
    iterate = after(5, problem)
    np.testing.assert_allclose(iterate.model.ravel(), dense @ iterate.estimate.ravel() + 3, 1e-5)
    assert iterate.objective == pytest.approx(
        problem.objective(iterate.estimate, iterate.model), 1e-5
    )


def test_the_fused_passes_are_the_equations(registry):
    problem, _ = tiny_problem(registry, "poisson", ADAPTIVE, margin=0)
    w = v = problem.start("flat")
    for k, iterate in enumerate(islice(Nesterov(step=1, detail=1).iterate(problem), 5)):
        ramped = problem.with_weight(problem.weight * (k / _RAMP) ** 2)
        stiffness = sum(problem.regularizer.split(w, problem.spacing))
        gradient = ramped.gradient(w, problem.predict(w))
        stepped = w - w * gradient / (problem.sensitivity + ramped.weight * stiffness)
        w, v = stepped + max(k - 1, 0) / (k + 2) * (stepped - v), stepped
        np.testing.assert_allclose(iterate.estimate, w, rtol=0.02)  # Kᵀ M 1 is kept in 8 bits.


def test_a_prior_without_its_fast_path_gives_the_same_numbers(registry):
    class Unfused(fluodecon.Regularizer):
        name = "unfused"

        def value(self, w, spacing):
            return fused.value(w, spacing)

        def gradient(self, w, spacing):
            return fused.gradient(w, spacing)

        def split(self, w, spacing):
            return fused.split(w, spacing)

    fused = Adaptive(weight=2, level=100)
    problem, _ = tiny_problem(registry, "poisson", ADAPTIVE)
    plain = after(25, problem.with_regularizer(Unfused(weight=2)))
    np.testing.assert_allclose(plain.estimate, after(25, problem).estimate, rtol=1e-3, atol=1e-3)


def test_a_likelihood_without_its_fast_path_has_the_same_minimum(registry):
    class Unfused(Poisson):
        def _counts(self, model, data):
            return np.maximum(model, 1e-6), data

        def poisson_shift(self):
            return None

    problem, _ = tiny_problem(registry, "poisson", ADAPTIVE, margin=0)
    plain = after(400, replace(problem, likelihood=Unfused()))
    np.testing.assert_allclose(plain.estimate, after(400, problem).estimate, rtol=1e-2, atol=0.1)


def test_threads_do_not_change_the_result(registry):
    image = small_stack(registry, shape=(24, 96, 96)).image
    one, three = (
        fluodecon.deconvolve(image, gaussian_psf(), iterations=8, threads=n).data for n in (1, 3)
    )
    np.testing.assert_allclose(three, one, rtol=1e-3, atol=1e-3)


def test_an_iteration_makes_no_new_array(registry):
    tiny, _ = tiny_problem(registry, "poisson", ADAPTIVE)
    grid, blur = Grid((24, 96, 96), (32, 112, 112)), registry.create("blur", "fftw")
    data = np.random.default_rng(0).poisson(20, grid.image).astype(np.float32)
    operator = blur.build(Kernel(tiny.kernel.values), grid, 1)
    problem = replace(tiny, data=data, mask=data > 0, grid=grid, blur=blur, operator=operator)
    iterates = Nesterov().iterate(problem)
    next(iterates)
    tracemalloc.start()
    for _ in range(3):
        next(iterates)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < data.nbytes / 8


@pytest.mark.parametrize("photons", [20, 2000])
def test_the_default_pipeline_beats_richardson_lucy_at_its_best(registry, photons):
    stack, ratios = small_stack(registry, photons, shape=(20, 56, 56)), []
    options = {"psf": gaussian_psf(), "background": stack.background}
    watch = lambda progress: ratios.append(error_ratio(progress.data, stack))  # noqa: E731
    fluodecon.deconvolve(stack.image, solver="rl", iterations=100, callback=watch, **options)
    assert error_ratio(fluodecon.deconvolve(stack.image, **options).data, stack) < min(ratios)


@pytest.mark.parametrize("psf_shape", [(3, 5, 7), (3, 4, 6), (1, 1, 3)])
def test_the_coarse_blur_is_the_fine_one_between_blocks_of_pixels(registry, psf_shape):
    tiny, _ = tiny_problem(registry)
    rng, grid = np.random.default_rng(0), Grid((4, 12, 16), (4, 12, 16))
    psf = rng.random(psf_shape, np.float32)
    kernel = Kernel(psf / psf.sum())
    data, operator = rng.random(grid.image, np.float32), tiny.blur.build(kernel, grid, 1)
    fine = replace(tiny, data=data, mask=data > 0, kernel=kernel, grid=grid, operator=operator)
    coarse, w = coarsened(fine), rng.random((4, 6, 8), np.float32)

    def means(values):
        return values.reshape(4, 6, 2, 8, 2).mean(axis=(2, 4))

    blurred = operator.forward(w.repeat(2, 1).repeat(2, 2))
    np.testing.assert_allclose(coarse.operator.forward(w), means(blurred), rtol=1e-4)
    np.testing.assert_allclose(coarse.data, means(data), rtol=1e-5)


def test_refining_is_exact_for_a_cubic_root():
    coarse, fine = Grid((1, 6, 7), (1, 12, 14)), Grid((1, 11, 14), (1, 21, 24))

    def sampled(grid, side):
        y, x = ((np.arange(grid.domain[a]) - grid.window[a].start + 0.5) * side for a in (1, 2))
        return np.float32((9 + 0.002 * y[:, None] ** 3 + 0.02 * x**2) ** 2)[np.newaxis]

    result = refined(sampled(coarse, 2), coarse, fine, threads=1)
    np.testing.assert_allclose(result[fine.window], sampled(fine, 1)[fine.window], rtol=1e-5)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_broad_psf_gets_a_coarse_start_that_saves_iterations(registry, boundary):
    psf, phantom = gaussian_psf((3, 2.5, 2.5), radius=8), registry.create("phantom", "beads")
    stack = simulate(phantom, psf, (20, 47, 50), (0.1, 0.05, 0.05), photons=2000, background=3)
    results = [
        fluodecon.deconvolve(
            stack.image,
            psf,
            background=3,
            iterations=5,
            boundary=boundary,
            solver={"coarse": steps},
        )
        for steps in ("auto", 0)
    ]
    assert results[0].spec.chosen[0]["solver"]["coarse"] > 0
    middle = (slice(6, -6),) * 3
    coarse, plain = (np.linalg.norm((r.data - stack.truth)[middle]) for r in results)
    assert coarse < 0.8 * plain


def test_long_steps_for_detail_reach_the_same_minimum_sooner(registry):
    tiny, _ = tiny_problem(registry, "poisson", {**ADAPTIVE, "weight": 0.3, "level": 5000})
    psf, grid = np.float32(gaussian_psf((2, 2.5, 2.5), 6)), Grid((12, 20, 20), (12, 20, 20))
    kernel = Kernel(psf / psf.sum())
    operator, rng = tiny.blur.build(kernel, grid, 1), np.random.default_rng(0)
    light = operator.forward(rng.gamma(0.05, 20000, grid.domain).astype(np.float32))
    data = rng.poisson(light + 3).astype(np.float32)
    problem = replace(tiny, data=data, mask=data >= 0, kernel=kernel, grid=grid, operator=operator)
    plain, longer = (
        np.array([i.objective for i in islice(Nesterov(detail=d, coarse=5).iterate(problem), 900)])
        for d in (1, 5)
    )
    assert longer[-1] == pytest.approx(plain[-1], rel=5e-3)
    near = 1.02 * plain[-1]
    assert np.argmax(longer < near) < 0.65 * np.argmax(plain < near)


def test_refining_follows_a_graded_margin():
    coarse = Grid((1, 6, 6), (1, 14, 14), (1, 30, 30))
    fine = Grid((1, 12, 12), (1, 20, 20), (1, 60, 60))

    def ramp(grid, side):
        edges = grid.edges(2) * side
        return np.float32(np.broadcast_to((50 + (edges[:-1] + edges[1:]) / 2) ** 2, grid.domain))

    result = refined(ramp(coarse, 2), coarse, fine, threads=1)
    np.testing.assert_allclose(result[..., 1:-1], ramp(fine, 1)[..., 1:-1], rtol=0.03)


def test_the_footprint_follows_what_a_prior_declares():
    class Renamed(Adaptive):
        name = "renamed"

    fused, renamed, plain = (
        Nesterov().footprint(fluodecon.Spec(regularizer=prior))
        for prior in (Adaptive(), Renamed(), PlainQuadratic())
    )
    assert fused == renamed < plain


def test_a_quick_run_chooses_the_same_prior_and_takes_fewer_coarse_steps(registry):
    image, psf = small_stack(registry).image, gaussian_psf((3, 2.5, 2.5), radius=8)
    usual, quick = (
        fluodecon.deconvolve(image, psf, background=3, **options).spec.chosen[0]
        for options in ({"iterations": 1}, {"quick": True})
    )
    assert quick["regularizer"] == usual["regularizer"]
    assert 0 < quick["solver"]["coarse"] < usual["solver"]["coarse"]


@pytest.mark.parametrize(
    "use",
    [
        lambda problem, iterate: problem.gradient(iterate.estimate, iterate.model),
        lambda problem, iterate: problem.predict(iterate.estimate),
        lambda problem, iterate: problem.sensitivity,
    ],
)
@pytest.mark.parametrize("solver", ["nesterov", "sgp", "bfgs", "rl"])
def test_using_the_problem_between_iterations_changes_nothing(registry, solver, use):
    def estimate(use):
        problem = sample_problem(blur="fftw", regularizer=ADAPTIVE)
        for iterate in islice(registry.create("solver", solver).iterate(problem), 6):
            use(problem, iterate)
        return iterate.estimate

    np.testing.assert_array_equal(estimate(use), estimate(lambda *_: None))


def test_memory_is_borrowed_only_from_an_operator_that_counts_its_calls():
    class Lender(fluodecon.Operator):
        def spare_rows(self):
            return inner.spare_rows()

        def forward(self, w, out=None):
            return inner.forward(w, out)

        def adjoint(self, r, out=None):
            return inner.adjoint(r, out)

    problem = sample_problem(blur="fftw")
    inner = problem.operator
    for iterate in islice(Nesterov().iterate(replace(problem, operator=Lender())), 4):
        problem.predict(iterate.estimate)
    np.testing.assert_allclose(iterate.estimate, after(4, problem).estimate, rtol=1e-4)
