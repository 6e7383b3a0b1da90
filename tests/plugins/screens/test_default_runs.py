"""Flawed acquisitions, restored with nothing given but the PSF."""

import numpy as np
import pytest
from run_support import budget_for
from screening import camera
from small_problems import gaussian_psf, small_stack

import fluodecon
from fluodecon import relative_error

pytestmark = pytest.mark.filterwarnings("ignore::fluodecon.FluodeconWarning")


@pytest.fixture(scope="module")
def stack(registry):
    return small_stack(registry, photons=500, shape=(12, 64, 64))


@pytest.mark.parametrize("tiled", [False, True])
def test_flaws_are_counted_and_leave_the_rest_as_it_was(stack, tiled):
    clean = 100 + 2 * stack.image
    image, recorded = clean.copy(), np.ones(clean.shape, bool)
    recorded[:, 40:, 40:] = False
    image[~recorded] = 0
    image[:, 20, 30] += 3000
    image[4, 50, 10] += 5000
    memory = budget_for(image.shape, 0.7, gaussian_psf()) if tiled else None
    result = fluodecon.deconvolve(image, gaussian_psf(), memory=memory)
    assert (np.prod(result.spec.chosen[0].get("tiles", 1)) > 1) == tiled
    counts = {"unrecorded": 12 * 24 * 24, "hot-pixel": 12, "cosmic-ray": 1}
    assert result.spec.chosen[0]["suspect_voxels"] == counts
    assert not result.data[~recorded].any()
    assert result.figures[0]["psf_check"] != "contradicted"
    assert not any("hot-pixel" in warning for warning in result.warnings)
    control = fluodecon.deconvolve(clean, gaussian_psf())
    ours, theirs = (
        relative_error(r.data[recorded] / 2, stack.truth[recorded]) for r in (result, control)
    )
    assert ours < 1.15 * theirs


def test_a_time_lapse_keeps_real_changes_and_adds_none(stack):
    light = np.maximum(stack.image - stack.background, 0)
    brightness, background = np.array([(1, 10), (1, 10), (1, 10), (0.5, 10), (1, 30)]).T
    frames = camera(np.stack([s * light + b for s, b in zip(brightness, background, strict=True)]))
    totals = fluodecon.deconvolve(frames, gaussian_psf(), axes="TZYX").data.sum(axis=(1, 2, 3))
    np.testing.assert_allclose(totals / totals[0], brightness, rtol=0.02)


def test_a_cell_that_fills_a_small_field_comes_out_better(cli, tmp_path):
    path = tmp_path / "cell.ome.tif"
    cli("simulate", "-o", path, "--shape", "12,48,48")
    raw, truth = (fluodecon.read(tmp_path / f"cell{n}.ome.tif").data[0, 0] for n in ("", ".truth"))
    result = fluodecon.deconvolve(path).data[0, 0]
    assert relative_error(result, truth) < 0.7 * relative_error(raw, truth)
    assert result.sum() == pytest.approx(truth.sum(), rel=0.15)
