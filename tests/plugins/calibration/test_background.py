import numpy as np
import pytest
from scipy import ndimage
from screening import camera, light

from fluodecon import Counts

#: Spots in their own haze, which leaves no place empty.
HAZY = 300 * light() + 3000 * ndimage.gaussian_filter(light(), 10)
PSF = np.full((15, 15, 15), 15**-3.0, np.float32)
DETECTOR = Counts(photons_per_unit=0.5, offset=100, read_noise=1.5)


@pytest.fixture(scope="module")
def pooled(registry):
    """The surveyed calibration and the counts, for these images in photons."""

    def pooled(*images):
        volumes = ([camera(image, seed=20 + n)] for n, image in enumerate(images))
        return registry.create("calibration", "photon-transfer").pooled(volumes, (), PSF, DETECTOR)

    return pooled


@pytest.fixture(scope="module")
def background_of(pooled):
    """The background in photons, once a fading specimen on a background of 20 has been surveyed."""
    calibration, counts = pooled(*(share * HAZY + 20 for share in (1, 0.7, 0.4, 0.2)))
    return lambda photons, seed=1: (
        (calibration.background_of([camera(photons, seed=seed)], counts) - 100) / 2
    )


def test_one_hazy_image_gives_a_low_background_and_an_error_that_reaches_the_truth(pooled):
    counts = pooled(HAZY + 20)[1]
    assert 100 <= counts.background < 140 + 0.1 * HAZY.min()
    assert abs(counts.background - 140) < 2 * counts.errors["background"]


@pytest.mark.parametrize("others", [[0], [0.5, 0.25], [3, 0]], ids=["blank", "dimmer", "both"])
def test_a_blank_or_other_brightnesses_fix_the_background(pooled, others):
    counts = pooled(HAZY + 20, *(share * HAZY + 20 for share in others))[1]
    assert counts.background == pytest.approx(140, abs=0.03 * HAZY.mean())
    assert counts.errors["background"] < pooled(HAZY + 20)[1].errors["background"] / 3


def test_an_image_with_another_background_is_not_pooled(pooled):
    counts = pooled(HAZY + 20, 0 * HAZY + 20, 0 * HAZY + 200)[1]
    assert counts.background == pytest.approx(140, abs=0.5)


def test_an_odd_detector_does_not_set_the_gain(registry):
    volumes = [[camera(HAZY + 20, gain, seed=n)] for n, gain in enumerate((6, 2, 2))]
    counts = registry.create("calibration", "photon-transfer").pooled(volumes, (), PSF, Counts())[1]
    assert 1 / counts.photons_per_unit == pytest.approx(2, abs=3 * counts.errors["gain"])


def test_a_still_sample_keeps_its_background(background_of):
    assert np.ptp([background_of(HAZY + 20, seed) for seed in range(1, 9)]) < 0.005 * HAZY.mean()


@pytest.mark.parametrize("brightness", [0.3, 0.9, 1, 2])
@pytest.mark.parametrize("background", [5, 20, 24, 60])
def test_brightness_and_background_are_told_apart(background_of, brightness, background):
    found = background_of(brightness * HAZY + background)
    assert found == pytest.approx(background, abs=0.05 * brightness * HAZY.mean())


@pytest.mark.parametrize("other", [HAZY * np.linspace(1, 3, 96), np.roll(HAZY, 30, axis=2)])
def test_a_blank_holds_the_background_of_another_field(pooled, other):
    calibration, counts = pooled(HAZY + 20, 0 * HAZY + 20)
    found = calibration.background_of([camera(other + 20)], counts)
    assert found == pytest.approx(140, abs=0.03 * other.mean())


def test_a_volume_too_small_to_measure_keeps_the_background(background_of):
    assert background_of(np.full((2, 2, 2), 50)) == pytest.approx(20, abs=1)
