import numpy as np
import pytest
from screening import camera, flaws, light, surveyed

from fluodecon import FluodeconWarning
from fluodecon.journal import collect_notes
from fluodecon.solving.voxels import screened


@pytest.mark.parametrize(("ceiling", "scale"), [(500, 1), (250, 1), (500, 16), (500, 1 / 777)])
def test_a_ceiling_is_found_at_any_value(ceiling, scale):
    image = camera(400 * light() + 20)
    block = flaws(np.float32(np.minimum(image, ceiling) * scale))
    assert block.suspects == {"clipped": np.count_nonzero(image >= ceiling)}
    np.testing.assert_array_equal(block.clipped, np.flatnonzero(image >= ceiling))


def test_a_tile_with_one_clipped_voxel_knows_the_ceiling():
    image = np.minimum(camera(400 * light() + 20), 500)
    tile = camera(np.full((4, 20, 20), 20))
    tile[2, 10, 10] = 500
    assert surveyed(image)[-2].find(tile, (0, 0, 0))["clipped"].sum() == 1


def test_a_time_point_may_reach_a_ceiling_that_the_surveyed_one_did_not():
    later = np.minimum(camera(2000 * light() + 20), 2000)
    block = screened(later, surveyed(camera(400 * light() + 20)))
    np.testing.assert_array_equal(block.usable, later < 2000)


def test_a_file_that_passes_the_surveyed_ceiling_is_not_clipped():
    image = camera(400 * light() + 20)
    assert screened(image, surveyed(np.minimum(image, 300))).suspects == {}


def test_the_flat_top_of_an_image_without_noise_is_no_ceiling():
    assert flaws(np.minimum(np.round(400 * light()), 200)).suspects == {}


def test_clipping_at_the_dark_end_is_reported_and_kept():
    image = camera(400 * light() + 20)
    with collect_notes() as notes:
        assert flaws(np.maximum(image - 135, 0)).suspects == {}
    assert notes[0]["share"] == pytest.approx(np.mean(image <= 135), abs=0.01)
    with pytest.warns(FluodeconWarning, match="clipped at the dark end, at 160"):
        assert flaws(np.maximum(image, 160)).suspects == {}


@pytest.mark.parametrize("background", [0, 0.05, 1])
def test_the_zeros_of_a_photon_counter_are_not_clipping(background):
    with collect_notes() as notes:
        flaws(camera(50 * light() + background, 3, 0, 0))
    assert not notes
