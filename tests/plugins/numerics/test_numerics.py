import doctest

import numpy as np
import pytest

from fluodecon_plugins import numerics
from fluodecon_plugins.numerics import (
    binned,
    fill_gaps,
    find_peaks,
    measure_peak,
    noise_level,
    second_difference,
    without_hot_pixels,
)


def spot(centre, fwhm, shape=(21, 41, 41)):
    distances = (np.moveaxis(np.indices(shape), 0, -1) - centre) / fwhm
    return 0.5 ** (4 * np.sum(distances**2, axis=-1))


@pytest.mark.parametrize("name", [name for name in numerics.__all__ if name.islower()])
def test_each_function_has_an_example_that_holds(name):
    (example,) = doctest.DocTestFinder().find(getattr(numerics, name))
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried > failed == 0


@pytest.mark.parametrize("combine", [np.add, np.maximum])
def test_bins_hold_their_blocks_without_overflow(combine):
    values = np.random.default_rng(0).integers(200, 256, (5, 7, 9), np.uint8)
    blocks = values[:4, :6].reshape(2, 2, 2, 3, 9, 1).astype(float)
    assert np.array_equal(binned(values, (2, 3, 1), combine), combine.reduce(blocks, (1, 3, 5)))


def test_partial_bins_keep_all_the_light_and_leave_the_input():
    values = np.random.default_rng(0).random((1, 7, 9))
    total = values.sum()
    bins = binned(values, (4, 2, 4), partial=True)
    assert bins.shape == (1, 4, 3)
    assert bins.sum() == pytest.approx(total)
    assert values.sum() == total


@pytest.mark.parametrize(("axis", "lag"), [(0, 1), (-1, 3)])
def test_second_differences_keep_the_noise_and_lose_a_slope(axis, lag):
    ramp = 50 * np.indices((300, 300)).sum(axis=0)
    values = np.random.default_rng(0).normal(ramp + 100, 8).astype(np.uint16)
    differences = second_difference(values, axis, lag)
    assert differences.shape[axis] == 300 - 2 * lag
    assert np.sqrt(np.mean(differences**2)) == pytest.approx(8, rel=0.02)


def test_the_noise_level_ignores_a_bright_spot():
    light = 100 + 5000 * spot((10, 20, 20), 3)
    stack = np.random.default_rng(0).poisson(light).astype(np.uint16)
    assert noise_level(stack) == pytest.approx(10, rel=0.05)


def test_hot_pixels_go_even_on_an_edge_and_a_sharp_spot_stays():
    clean = np.random.default_rng(0).poisson(100 + 5000 * spot((10, 20, 20), 2))
    stack, hot = clean.copy(), ((3, 10, 20), (0, 5, 40), (7, 33, 40))
    stack[hot] += 2000
    mended = without_hot_pixels(stack, noise=10)
    assert np.array_equal(np.nonzero(mended != stack), hot)
    assert np.abs(mended - clean).max() < 50


def test_a_gap_takes_the_nearest_value_in_true_distance():
    values = np.array([[np.nan, np.nan, 1], [2, 2, 2]])
    assert fill_gaps(values)[0, 0] == 2
    assert fill_gaps(values, (5, 1))[0, 0] == 1
    assert np.isnan(values).sum() == 2
    assert np.isnan(fill_gaps(np.full(3, np.nan))).all()


def test_peaks_are_found_in_order_and_measured_between_voxels():
    centres, fwhm = [(10.4, 30.2, 9.7), (8, 10.45, 28.1)], (6, 4, 3)
    values = sum(h * spot(c, fwhm) for h, c in zip((9, 4, 1), [*centres, (9, 32, 32)], strict=True))
    peaks = [measure_peak(values, voxel) for voxel in find_peaks(values, threshold=2)]
    np.testing.assert_allclose([peak.centre for peak in peaks], centres, atol=1e-3)
    np.testing.assert_allclose([peak.fwhm for peak in peaks], [fwhm] * 2, rtol=0.05)


def test_a_peak_that_is_cut_off_or_flat_still_has_a_width():
    peak = measure_peak(spot((0, 0, 20), 6, (1, 41, 41)))
    np.testing.assert_allclose([peak.centre, peak.fwhm], [(0, 0, 20), (1, 6, 6)], atol=1e-6)


def test_a_parabola_places_a_peak_that_is_not_positive():
    assert measure_peak(0.5 - (np.arange(7) - 3.3) ** 2).centre == pytest.approx([3.3])
