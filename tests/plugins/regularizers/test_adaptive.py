import numpy as np
import pytest
from scipy.ndimage import convolve1d

import fluodecon
from fluodecon_plugins.regularizers.adaptive import Adaptive

SHAPES = [(5, 9, 11), (1, 14, 17), (7, 1, 12), (2, 3, 2)]
SPACING = (5.0, 1.0, 1.25)
PRIOR = Adaptive(weight=1, level=40, quadratic=2)


def by_definition(w):
    u = np.sqrt(w / 40 + 1e-3)
    taps = (0.25, 1, 1 / 1.25**2)
    energy = sum(t * convolve1d(u, [1, -2, 1], a, mode="wrap") for a, t in enumerate(taps)) ** 2
    for axis, pool in enumerate(([1, 2, 1], [1, 2, 3, 2, 1], [1, 2, 3, 2, 1])):
        energy = convolve1d(energy, np.divide(pool, sum(pool)), axis, mode="wrap")
    return np.sum(np.sqrt(energy + 0.015**2) - 0.015 + energy)


def sample(shape):
    rng = np.random.default_rng(1)
    return rng.uniform(1, 60, shape).astype(np.float32), rng.normal(size=shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_value_and_gradient_match_the_definition(shape):
    w, direction = sample(shape)
    assert PRIOR.value(w, SPACING) == pytest.approx(by_definition(w.astype(float)), rel=1e-5)
    slope = (by_definition(w + 1e-5 * direction) - by_definition(w - 1e-5 * direction)) / 2e-5
    assert np.sum(PRIOR.gradient(w, SPACING) * direction) == pytest.approx(slope, rel=1e-3)


def test_sections_do_not_depend_on_how_rows_are_shared():
    w, _ = sample(SHAPES[0])
    sweep = PRIOR.sections(w.shape, SPACING)
    parts = [g.copy() for rows in (range(4), range(4, 9)) for _, g, _ in sweep(w, rows)]
    np.testing.assert_array_equal(np.stack(parts, axis=1), PRIOR.gradient(w, SPACING))


def test_stiffness_bounds_the_curvature_of_the_roughest_ripple():
    w = np.full((4, 6, 6), 30.0, np.float32)
    ripple = (-1.0) ** np.indices(w.shape).sum(axis=0)
    curvature = 2 * by_definition(w + 1e-3 * ripple) / 1e-6
    sweep = PRIOR.sections(w.shape, SPACING)(w, range(6))
    bound = sum(stiffness.sum() for _, _, stiffness in sweep) / 30
    assert bound == pytest.approx(curvature, rel=1e-3)


def test_a_leaning_prior_is_the_upright_one_on_the_deskewed_volume():
    def slanted(volume, lean):
        return np.stack([np.roll(plane, lean * z, 1) for z, plane in enumerate(volume)])

    (w, _), spacing = sample(SHAPES[0]), (5.0, 1.0, 1.0)
    prior = PRIOR.replace(lean=(0, -3.3))
    assert prior.value(slanted(w, -3), spacing) == pytest.approx(PRIOR.value(w, spacing))
    for part, wanted in zip(
        prior.split(slanted(w, -3), spacing), PRIOR.split(w, spacing), strict=True
    ):
        np.testing.assert_array_equal(part, slanted(wanted, -3))


@pytest.mark.parametrize("lean", [3, -2])
@pytest.mark.parametrize("depth", [5, 25])
def test_a_lean_along_y_is_followed_across_slabs_and_shares_of_rows(lean, depth):
    def slanted(volume):
        return np.stack([np.roll(plane, lean * z, 0) for z, plane in enumerate(volume)])

    # With as many rows as planes, the slanted volume wraps around like the upright one.
    (w, _), prior = sample((depth, depth, 7)), PRIOR.replace(lean=(lean, 0))
    sweep = prior.sections(w.shape, SPACING)
    parts = [part for rows in (range(2), range(2, depth)) for part in sweep(slanted(w), rows)]
    values, gradient, _ = zip(*parts, strict=True)
    assert sum(values) == pytest.approx(by_definition(w), rel=1e-5)
    wanted = slanted(PRIOR.gradient(w, SPACING))
    np.testing.assert_allclose(np.stack(gradient, axis=1), wanted, rtol=1e-4, atol=1e-6)


def test_a_speck_of_debris_does_not_set_the_smoothing():
    made = fluodecon.simulate("filaments", shape=(10, 64, 64), photons=60)
    z, y, x = np.ogrid[-5:5, -9:55, -9:55]
    speck = np.random.default_rng(0).poisson(6000 * np.exp(-(z**2 / 4 + (y**2 + x**2) / 16)))
    clean, dirty = (
        fluodecon.survey(image, psf=made.psf, iterations=1, background=10)[0].regularizer
        for image in (made.image, made.image + speck)
    )
    assert clean.level / 2.5 < dirty.level < 2.5 * clean.level
