"""The default verdict and its figures, against second scans and closed forms."""

import json

import numpy as np
import pytest
from run_support import pixels, save
from scipy import ndimage
from small_problems import gaussian_psf

import fluodecon
from benchmarks.verdict import judged, real_pairs
from fluodecon import FluodeconError, deconvolve, relative_error, simulate
from fluodecon_plugins.judges._resolution import periods, signal_and_total

VOXEL_UM = (0.2, 0.07, 0.07)
PSF = gaussian_psf((1.7, 1.7, 1.7), 5)


def scans(photons, phantom="cells", count=2):
    """Scans of one field in photons, on a background of 10."""
    made = simulate(phantom, PSF, (20, 64, 64), VOXEL_UM, photons=1e7, background=0, seed=2)
    light, rng = made.image * (photons / 1e7), np.random.default_rng(0)
    return [rng.poisson(light + 10) for _ in range(count)]


def restored(image, psf=PSF, **options):
    return deconvolve(image, psf, voxel_um=VOXEL_UM, background=10, threads=1, **options)


@pytest.mark.parametrize("contrast", [30, 1000])
def test_the_resolution_is_where_the_signal_falls_to_a_sixth_of_the_noise(contrast):
    """White texture under a Gaussian has the power c² exp(−(2π σ f)²), against a noise of 1."""
    rng, sigma = np.random.default_rng(0), 2.5
    texture = ndimage.gaussian_filter(rng.normal(size=(1, 400, 400)), (0, sigma, sigma))
    image = np.float32(contrast * texture + rng.normal(size=texture.shape))
    period = 2 * np.pi * sigma / np.sqrt(np.log(6 * contrast**2))
    lateral, axial = periods(*signal_and_total(image), image.shape, (1, 1, 1))
    assert (lateral, axial) == (pytest.approx(period, rel=0.04), None)


def test_the_axial_resolution_follows_the_blur_along_z():
    rng = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(rng.normal(size=(64, 64, 64)), (4, 2, 2), mode="wrap")
    image = np.float32(300 * texture + rng.normal(size=texture.shape))
    lateral, axial = periods(*signal_and_total(image), image.shape, (1, 1, 1))
    assert axial / lateral == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(
    "options", [{}, {"solver": "rl", "iterations": 20}, {"solver": "tikhonov"}]
)
@pytest.mark.parametrize("photons", [30, 1000])
def test_the_noise_share_is_that_of_two_scans(photons, options):
    one, other = scans(photons)
    result = restored(one, **options)
    second = fluodecon.solve(other, result.findings, threads=1)
    share = np.linalg.norm(result.data - second) / 2**0.5 / (result.data.std() * one.size**0.5)
    assert result.figures[0]["noise_share"] == pytest.approx(share, rel=0.3)


def test_real_scans_give_the_figures_of_their_repeats(shared):
    pairs = list(real_pairs(shared / "real" / "repeated_scans"))
    assert len(pairs) == 2
    for figures in (judged(pair, 1).figures for pair in pairs):
        assert np.divide(*figures["resolution_xy_nm"]) == pytest.approx(1, abs=0.15)
        assert np.divide(*figures["noise_share"]) == pytest.approx(1, abs=0.3)


def test_the_noise_map_is_the_scatter_of_many_scans(tmp_path):
    first, *others = scans(100, "spots", 7)
    result = restored(first, noise_map=True)
    repeats = [fluodecon.solve(scan, result.findings, threads=1) for scan in others]
    variance, bright = np.var(repeats, axis=0, ddof=1), result.data > 0.1 * result.data.max()
    for part in (bright, ~bright):
        assert np.mean(result.noise[part] ** 2) ** 0.5 == pytest.approx(
            variance[part].mean() ** 0.5, rel=0.35
        )

    np.save(psf := tmp_path / "psf.npy", PSF)
    source = save(tmp_path / "in.ome.tif", np.uint16([[first], [first]]), voxel_um=VOXEL_UM)
    how = {"psf": psf, "background": 10, "threads": 1, "noise_map": tmp_path / "noise.ome.tif"}
    fluodecon.run(source, tmp_path / "out.ome.tif", **how)
    assert max(relative_error(n, result.noise) for n in pixels(how["noise_map"])[:, 0]) < 0.05
    with pytest.raises(FluodeconError, match="exists"):
        fluodecon.run(source, tmp_path / "other.ome.tif", smooth=2, **how)


@pytest.mark.parametrize(
    ("photons", "options", "level", "remedy"),
    [
        (1000, {}, "Usable", "matches a bead"),
        (4, {}, "Doubtful", "more light"),
        (30, {"solver": "rl", "iterations": 500}, "Doubtful", "smooth more"),
        (3000, {"psf": gaussian_psf((4, 4, 4), 11)}, "Doubtful", "as the warning says"),
        (0, {}, "Nothing stands out", ""),
    ],
)
def test_the_verdict_names_what_would_help(photons, options, level, remedy):
    verdict = restored(scans(photons, "filaments")[0], **options).verdicts[0]
    assert verdict.startswith(level)
    assert remedy in verdict


def test_a_psf_is_confirmed_only_where_the_image_could_show_an_aberration():
    optics = {"modality": "widefield", "na": 1.4, "immersion_index": 1.515, "emission_nm": 520}
    optics["voxel_um"] = (0.25, 0.1, 0.1)
    beads = simulate("beads", shape=(24, 64, 64), photons=3000, **optics).image
    smooth = 100 + ndimage.gaussian_filter(beads, 4) / 20
    for image, check in (
        (beads, "confirmed"),
        (np.random.default_rng(0).poisson(smooth), "assumed"),
    ):
        result = deconvolve(image, quick=True, threads=1, **optics)
        assert result.figures[0]["psf_check"] == check
        assert check == "confirmed" or "no aberration" not in str(result.notes)


def test_a_deep_confocal_stack_is_not_called_good(shared):
    image = fluodecon.read(shared / "specimens/deep_confocal/image.tif", axes="ZYX").data[0, 0]
    case = json.loads((shared / "specimens/deep_confocal/case.json").read_text())
    result = deconvolve(image, voxel_um=case["voxel_um"], **case["stated"])
    assert result.verdicts[0].startswith("Doubtful")
    assert "no aberration" not in str(result.notes)
