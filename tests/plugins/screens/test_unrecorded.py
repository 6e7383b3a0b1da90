import numpy as np
import pytest
from scipy import ndimage
from screening import camera, flaws, light, surveyed

import fluodecon
from fluodecon.solving.voxels import screened

Z, Y, X = np.indices(light().shape)
GAPS = {
    "missing tile": (Y >= 48) & (X >= 48),
    "thin border": (Y == 0) | (X >= 94),
    "turned": (Y + X < 30) | (Y - X > 70),
    "deskewed": (X < 3 * Z) | (X > 60 + 3 * Z),
    "dropped plane": Z == 5,
    "last planes": Z >= 10,
    "small hole": (abs(Y - 40) < 5) & (abs(X - 30) < 5),
}


@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("filler", [0, 100, 65535])
def test_a_gap_is_found_whatever_it_holds(gap, filler):
    image = np.where(GAPS[gap], filler, camera(300 * light() + 20)).astype(np.uint16)
    block = flaws(image)
    assert block.suspects == {"unrecorded": GAPS[gap].sum()}
    np.testing.assert_array_equal(block.usable, ~GAPS[gap])


@pytest.mark.parametrize("gap", ["missing tile", "dropped plane"])
def test_a_gap_is_found_among_the_zeros_of_a_photon_counter(gap):
    image = np.where(GAPS[gap], 0, camera(30 * light() + 1, 1, 0, 0))
    usable = flaws(image).usable
    assert not usable[GAPS[gap]].any()
    assert usable[~GAPS[gap]].mean() > 0.98


def test_a_dropped_plane_is_found_where_zero_is_the_usual_value():
    image = np.where(Z == 5, 0, camera(30 * light() + 0.01, 1, 0, 0))
    np.testing.assert_array_equal(flaws(image).usable, Z != 5)


def test_the_rim_that_registration_blends_into_the_border_is_left_out():
    image = ndimage.shift(camera(300 * light() + 20), (0, 2.5, 0), order=1, mode="grid-constant")
    np.testing.assert_array_equal(flaws(image).usable, Y > 2)


@pytest.mark.parametrize(
    "image",
    [
        camera(50 * light(), 1, 0, 0),
        camera(3 * light() + 0.02, 1, 0, 0),
        camera(2000 * light(spots=5), 1, 0, 0),
        camera(3 * light(spots=5) + 0.005, 1, 0, 0),
        camera(0 * light() + 1e-4, 1, 0, 0),
        camera(5.0 * (np.hypot(Y - 48, X - 48) < 30) + 0.02, 1, 0, 0),
        np.round(camera(300 * ndimage.gaussian_filter(light(), 4) + 20, 0.05, 3)),
        np.float32(1000 * light()),
        np.round(1000 * light() + 10),
        np.float32(100 * (X > 30) + 50 * (Y > 40)),
        np.zeros(X.shape),
    ],
    ids=[
        "zeros",
        "dim",
        "sparse",
        "few",
        "dark",
        "disc",
        "terraces",
        "clean",
        "rounded",
        "boxes",
        "black",
    ],
)
def test_true_zeros_and_images_without_noise_are_measurements(image):
    assert flaws(image).suspects == {}


def test_tiles_and_other_time_points_get_the_answer_of_the_whole():
    whole = camera(300 * light() + 20)
    mosaic = np.where(GAPS["missing tile"], 0, whole)
    for screens in (surveyed(mosaic), surveyed(whole)):
        for tile in (np.s_[:, :56, :56], np.s_[:, 50:, 50:], np.s_[3:9, 40:, :50]):
            usable = screened(mosaic[tile], screens).usable
            np.testing.assert_array_equal(usable, ~GAPS["missing tile"][tile])


def test_the_gaps_of_a_real_mosaic_are_not_its_background(shared):
    image = fluodecon.read(shared / "more_vendor" / "1_tileregion.czi").data[0, 0]
    np.testing.assert_array_equal(flaws(image).usable, image != 0)


@pytest.mark.parametrize("filler", [0, np.nan])
def test_wide_gaps_are_cleared_and_narrow_ones_bridged(filler):
    image = camera(300 * light() + 20)
    image[GAPS["missing tile"] | (Z == 5) | (Z == 6)] = filler
    cleared = flaws(image).clear_gaps(np.ones(image.shape))
    np.testing.assert_array_equal(cleared == 0, GAPS["missing tile"])
