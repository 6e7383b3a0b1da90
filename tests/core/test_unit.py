"""One scale of intensity, whatever the stack's depth and however the PSF arrived."""

import numpy as np
import pytest
from run_support import difference, pixels
from scipy.signal import fftconvolve

import fluodecon
from fluodecon import Optics, Registry, deconvolve

OPTICS = {"modality": "widefield", "na": 1.2, "immersion_index": 1.333, "emission_nm": 520}
OPTICS |= {"voxel_um": (0.35, 0.13, 0.13)}
KNOWN = {"gain": 1, "offset": 0, "read_noise": 0, "background": 10, "fit": None, "threads": 1}
#: The planes within eight axial Nyquist spacings, λ / 2n(1 − cos α), to either side of the focus.
PLANES = 16 * 0.52 / (2 * 1.333 * (1 - np.cos(np.arcsin(1.2 / 1.333)))) / 0.35


def psf(shape):
    return Registry().create("psf", "gibson-lanni").compute(Optics(**OPTICS), shape)


@pytest.fixture(scope="module")
def ball():
    """A ball that sends 40,000 photons to the camera in each exposure."""
    z, y, x = np.ogrid[-14:15, -24:24, -24:24]
    dye = 1.0 * ((2.7 * z) ** 2 + y**2 + x**2 < 36)
    kernel = psf((57, 95, 95))
    light = fftconvolve(4e4 * dye / dye.sum(), kernel / kernel[28].sum(), "same").clip(0)
    return np.random.default_rng(0).poisson(light + 10)


@pytest.mark.parametrize("given", [None, (21, 61, 61), (57, 95, 95)])
@pytest.mark.parametrize("planes", [slice(None), slice(9, 20)], ids=["deep", "thin"])
def test_the_light_is_that_of_the_planes_near_the_focus(ball, planes, given):
    result = deconvolve(ball[planes], given and psf(given), **OPTICS, **KNOWN).data
    middle = len(result) // 2
    assert result[middle - 5 : middle + 6, 12:36, 12:36].sum() == pytest.approx(
        4e4 * PLANES, rel=0.07
    )


def test_a_psf_without_optics_sums_to_one(ball):
    kernel, few = psf((21, 31, 31)), {"iterations": 2, **KNOWN}
    bare = deconvolve(ball, kernel, voxel_um=OPTICS["voxel_um"], **few).data
    np.testing.assert_allclose(deconvolve(ball, kernel, scale="psf", **OPTICS, **few).data, bare)
    scaled = deconvolve(ball, kernel, **OPTICS, **few).data
    assert difference(scaled, bare * PLANES * kernel[10].sum() / kernel.sum()) < 1e-5


def test_a_saved_psf_brings_its_optics(ball, tmp_path):
    np.save(source := tmp_path / "in.npy", ball[9:20])
    first, second, saved = (tmp_path / f"{name}.ome.tif" for name in ("a", "b", "psf"))
    few = {"iterations": 2, "voxel_um": OPTICS["voxel_um"], **KNOWN}
    fluodecon.run(source, first, save_psf=saved, **OPTICS | few)
    fluodecon.run(source, second, saved, **few)
    assert difference(pixels(second), pixels(first)) < 1e-3


def test_a_thick_specimen_is_as_bright_in_a_thin_stack():
    made = fluodecon.simulate("cells", shape=(28, 40, 40), photons=1000, **OPTICS)
    deep, thin = (deconvolve(a, **OPTICS, **KNOWN).data for a in (made.image, made.image[8:20]))
    assert thin[2:-2].sum() == pytest.approx(deep[10:18].sum(), rel=0.1)


def test_a_simulated_truth_is_in_the_unit_of_its_file(cli, tmp_path):
    flags = ("--shape", "20,40,40", "--modality", "widefield", "--voxel-um", "0.4,0.13,0.13")
    cli("simulate", "-o", tmp_path / "a.ome.tif", *flags)
    result = deconvolve(tmp_path / "a.ome.tif", **KNOWN).data
    assert result.sum() == pytest.approx(pixels(tmp_path / "a.truth.ome.tif").sum(), rel=0.15)
