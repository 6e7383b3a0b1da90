import numpy as np
import pytest
from scipy import ndimage

import fluodecon
from fluodecon import Counts, FluodeconWarning
from fluodecon.running import collect_notes, collect_warnings

BACKGROUND = 8.0
NARROW, BROAD = (np.full((n, n, n), n**-3.0, np.float32) for n in (3, 15))


@pytest.fixture(scope="module")
def light():
    points = np.zeros((24, 128, 128))
    points[tuple(np.random.default_rng(0).integers(points.shape, size=(60, 3)).T)] = 1e5
    return ndimage.gaussian_filter(points, 2.5) + BACKGROUND


@pytest.fixture
def estimate(registry):
    calibration = registry.create("calibration", "photon-transfer")

    def estimate(image, psf=NARROW, **known):
        return calibration.estimate([np.float32(image)], psf, Counts(**known))

    return estimate


def camera(light, gain=1.0, offset=0.0, read_noise=0.0):
    rng = np.random.default_rng(1)
    return offset + gain * (rng.poisson(light) + rng.normal(0, read_noise, light.shape))


@pytest.mark.parametrize(("gain", "offset"), [(0.4, 100), (6, 1600), (1e-6, 1e-4)])
def test_it_measures_a_camera(light, estimate, gain, offset):
    counts = estimate(camera(light, gain, offset, read_noise=1.5))
    assert 1 / counts.photons_per_unit == pytest.approx(gain, rel=0.05)
    assert (counts.background - offset) / gain == pytest.approx(BACKGROUND, abs=0.3)
    assert (counts.offset - offset) / gain - counts.read_noise**2 == pytest.approx(-2.25, abs=0.8)


def test_photon_counts_have_no_offset_and_no_read_noise(light, estimate):
    counts = estimate(camera(light))
    assert (counts.offset, counts.read_noise) == (0, 0)


def test_the_offset_and_the_read_noise_follow_from_each_other(light, estimate):
    image = camera(light, 2, 400, read_noise=3)
    assert estimate(image, offset=400).read_noise == pytest.approx(3, abs=0.25)
    assert estimate(image, read_noise=3, photons_per_unit=0.5).offset == pytest.approx(400, abs=2)


def test_known_values_are_kept(light, estimate):
    known = {"photons_per_unit": 0.3, "offset": 7.0, "read_noise": 2.0, "background": 9.0}
    assert vars(estimate(camera(light), **known)).items() >= known.items()


def test_haze_under_a_broad_psf_is_not_background(light, estimate):
    assert estimate(camera(light), BROAD).background == pytest.approx(BACKGROUND, abs=0.3)
    haze = 20 * ndimage.gaussian_filter(light - BACKGROUND, 15)
    assert haze.min() > 5 * BACKGROUND
    assert estimate(camera(light + haze), BROAD).background < 0.5 * haze.min()


def test_a_field_with_no_empty_part_has_a_rough_background(light, estimate):
    glow = 100 + 20 * ndimage.gaussian_filter(light - BACKGROUND, 15)
    with collect_notes() as notes:
        rough, sure = (
            estimate(camera(a), BROAD).errors["background"] for a in (light + glow, light)
        )
    assert rough > 50 * sure
    assert ["rough estimate" in note["text"] for note in notes] == [True]


def test_one_plane_is_enough(light, estimate):
    plane = camera(np.hstack(light[8:16])[np.newaxis], 3, 100)
    assert 1 / estimate(plane).photons_per_unit == pytest.approx(3, rel=0.1)


def test_padding_and_bad_voxels_are_not_background(light, estimate):
    image = camera(light, 2, 100)
    image[:, :, :30] = 0
    image[np.random.default_rng(2).random(image.shape) < 1e-3] = np.nan
    counts = estimate(image)
    assert counts.background == pytest.approx(116, abs=1)
    assert 1 / counts.photons_per_unit == pytest.approx(2, rel=0.1)


def test_noise_that_does_not_grow_is_remarked_on_and_gives_the_right_variance(light, estimate):
    counts = estimate(light + np.random.default_rng(0).normal(0, 5, light.shape))
    assert "gain" in counts.assumed
    assert light.mean() / counts.photons_per_unit == pytest.approx(25, rel=0.1)


def test_filtered_noise_gives_a_warning_and_a_gain_near_its_true_size(light, estimate):
    with pytest.warns(FluodeconWarning, match="correlated"):
        counts = estimate(ndimage.gaussian_filter(camera(light), (0, 0.6, 0.6)))
    assert 0.15 < 1 / counts.photons_per_unit < 1


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 2, 2), (1, 3, 50), (8, 30, 30)])
@pytest.mark.parametrize("level", [0, 7])
def test_a_featureless_image_has_no_background(estimate, shape, level):
    counts = estimate(np.full(shape, level))
    assert (counts.background, counts.offset) == (0, 0)
    assert 0 < counts.photons_per_unit < np.inf


def filled_field(seed):
    """Sharp, bright structure with no empty place, as inside a cell."""
    grain = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(12, 48, 48)), 1.4)
    return 150 * np.exp(0.6 * grain / grain.std())


@pytest.mark.parametrize("seed", range(8))
def test_a_small_crowded_field_keeps_its_light_and_is_not_called_filtered(estimate, seed):
    field = filled_field(seed)
    with collect_warnings() as warnings:
        counts = estimate(camera(field + 10))
    assert warnings == []
    assert 1 / counts.photons_per_unit == pytest.approx(1, rel=0.2)
    assert abs(counts.background - 10) < 0.2 * field.mean()


def test_a_few_spots_in_a_small_field_give_the_gain(light, estimate):
    counts = estimate(camera(light[:12, :48, :48], 6, 1600, read_noise=1.5))
    assert 1 / counts.photons_per_unit == pytest.approx(6, rel=0.2)
    assert (counts.background - 1600) / 6 == pytest.approx(BACKGROUND, abs=0.5)


def test_clipping_at_the_dark_end_does_not_bend_the_gain(light, estimate):
    clipped = np.maximum(camera(light + 50, 2, 0, read_noise=1.5) - 130, 0)
    assert 1 / estimate(clipped).photons_per_unit == pytest.approx(2, rel=0.1)


def test_a_stack_that_was_deconvolved_before_is_called_filtered(shared, estimate):
    image = fluodecon.read(shared / "vendor" / "dv" / "toxo.dv").data[0, 0]
    with pytest.warns(FluodeconWarning) as warned:
        estimate(image)
    assert any("correlated" in str(w.message) for w in warned)


@pytest.mark.parametrize(("peak", "dark"), [(30, 0), (30, 0.002), (5, 0.01), (2, 0.05)])
def test_a_photon_counter_has_a_gain_of_one(light, estimate, peak, dark):
    sparse = np.where(light > 0.02 * light.max(), light, 0)
    with collect_warnings() as warnings:
        counts = estimate(camera(peak * sparse / sparse.max() + dark))
    assert counts.photons_per_unit == pytest.approx(1, rel=0.1)
    assert counts.background == pytest.approx(dark, abs=0.01)
    assert warnings == []


def test_a_real_camera_has_the_gain_and_the_dark_noise_that_its_repeats_show(shared, estimate):
    frames = fluodecon.read(shared / "real/camera_repeats/input_5ms_x20.tif", axes="ZYX").data[0, 0]
    variance = np.diff(np.float64(frames), axis=0).var(axis=0, ddof=1) / 2
    gain, start = np.polyfit(frames.mean(axis=0).ravel(), variance.ravel(), 1)
    counts = estimate(frames[:1])
    assert 1 / counts.photons_per_unit == pytest.approx(gain, rel=0.1)
    assert counts.offset == pytest.approx(-start / gain, abs=1)
