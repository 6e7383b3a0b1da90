"""The stages that undo faults of the microscope, against the image before it was spoiled."""

import numpy as np
import pytest
from scipy import ndimage
from screening import camera, light

from fluodecon import Channel, FluodeconError, FluodeconWarning, Image

SOUND = 2000 * light(shape=(12, 96, 200), spots=100) + 20
Y, X = np.ogrid[:96, :200]


@pytest.fixture
def corrected(registry):
    def apply(name, values, channel=None, **options):
        image = Image.from_array(np.float32(values), channels=(channel or Channel(),))
        data = registry.create("stage", {"name": name, **options}).apply(image).data
        whole, part = data[0, 0], np.s_[2:5, 33:70, 151:190]
        np.testing.assert_allclose(data[0, 0, *part], whole[part], rtol=1e-4)
        return whole

    return apply


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def test_whole_pixels_between_lines_change_no_value(corrected):
    sound = camera(SOUND)
    spoiled = np.where(Y % 2, np.roll(sound, 2, 2), np.roll(sound, -1, 2))
    mended = corrected("line-offset", spoiled, pixels=3)
    np.testing.assert_array_equal(mended[..., 4:-2], sound[..., 3:-3])


def test_a_fraction_between_lines_is_interpolated_and_keeps_gaps_small(corrected):
    spoiled = np.where(Y % 2, ndimage.shift(SOUND, (0, 0, -0.6), mode="nearest"), SOUND)
    spoiled[3, 41, 50] = np.nan
    mended = corrected("line-offset", spoiled, pixels=-0.6)
    assert np.isnan(mended).sum() == 1
    assert rms(mended - SOUND) < 0.1 * rms(spoiled - SOUND)


def test_lining_up_keeps_saturated_voxels_known(registry):
    values = np.minimum(camera(SOUND), 1023)
    image = Image.from_array(values, saturated=lambda block: block == 1023)
    mended = registry.create("stage", {"name": "line-offset", "pixels": 0.4}).apply(image)
    np.testing.assert_array_equal(mended.data[0, 0] > 1e37, values == 1023)


@pytest.mark.parametrize("cycles", [(0.061, -0.083), (0.045, 0), (0, 0.5), (0.2, 0.1, 0, 0.31)])
def test_ripple_is_taken_out_though_its_frequency_is_a_little_off(cycles, corrected):
    sound, phases = camera(SOUND), np.random.default_rng(0).random((12, 1, 1))
    sound[:, :10, :30] = np.nan
    waves = zip(cycles[::2], cycles[1::2], strict=True)
    stripes = sum(60 * np.sin(2 * np.pi * ((fy + 5e-4) * Y + fx * X + phases)) for fy, fx in waves)
    mended = corrected("ripple", sound + stripes, frequencies=cycles)
    assert np.array_equal(np.isnan(mended), np.isnan(sound))
    assert rms(mended - sound) < 0.25 * rms(stripes)
    assert rms(corrected("ripple", sound, frequencies=cycles) - sound) < 0.1 * np.nanstd(sound)


@pytest.mark.parametrize("cycles", [(0.1,), (0, 0), (3, 0.1)])
def test_ripple_wants_pairs_of_frequencies(cycles, registry):
    with pytest.raises(FluodeconError, match="pairs of cycles"):
        registry.create("stage", {"name": "ripple", "frequencies": cycles})


def test_flicker_is_evened_out_above_the_offset(corrected):
    sound = np.array([ndimage.gaussian_filter(SOUND.sum(0), 1 + z / 4) for z in range(24)])
    lamp = np.random.default_rng(0).normal(1, 0.1, (24, 1, 1))
    spoiled = 400 + sound * lamp
    spoiled[7] = 0
    mended = corrected("flicker", spoiled)
    assert not mended[7].any()
    errors = [rms(np.delete(values - 400 - sound, 7, 0)) for values in (mended, spoiled)]
    assert errors[0] < 0.7 * errors[1]


def test_flicker_leaves_optical_sections_alone(corrected):
    with pytest.warns(FluodeconWarning, match="not widefield"):
        mended = corrected("flicker", SOUND, Channel(modality="confocal"))
    np.testing.assert_array_equal(mended, np.float32(SOUND))
