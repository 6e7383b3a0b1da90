from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import fftconvolve

from fluodecon import Optics, PsfModel
from fluodecon.errors import collect_warnings
from fluodecon.journal import collect_notes

OPTICS = Optics(
    na=1.2,
    immersion_index=1.33,
    emission_nm=520,
    excitation_nm=488,
    pinhole_au=1,
    voxel_um=(0.1, 0.02, 0.02),
)
SHAPE = (15, 41, 41)
COMPOSITES = ("confocal", "spinning-disk", "two-photon", "sted", "light-sheet")


@pytest.fixture
def psf(registry):
    def compute(name, shape=SHAPE, options=(), **optics):
        model = registry.create("psf", {"name": name, **dict(options)})
        values = model.compute(replace(OPTICS, **optics), shape)
        return values / values.max()

    return compute


def assert_near(a, b, tolerance=0.01):
    assert np.abs(a / a.max() - b / b.max()).max() < tolerance


@pytest.mark.parametrize("name", ["confocal", "spinning-disk"])
def test_a_closed_pinhole_multiplies_the_two_foci(psf, name):
    product = psf("gibson-lanni") * psf("gibson-lanni", emission_nm=488)
    assert_near(psf(name, pinhole_au=0), product)


@pytest.mark.parametrize(
    "name, pinhole, wavelength",
    [("confocal", 15, 488), ("confocal", 1000, 488), ("spinning-disk", 15, 520)],
)
def test_an_open_pinhole_leaves_one_widefield_focus(psf, name, pinhole, wavelength):
    assert_near(psf(name, pinhole_au=pinhole), psf("gibson-lanni", emission_nm=wavelength))


@pytest.mark.parametrize("name, wide, other", [("confocal", 520, 488), ("spinning-disk", 488, 520)])
def test_a_finite_pinhole_agrees_with_a_direct_convolution(psf, name, wide, other):
    y, x = np.ogrid[-20:21, -20:21]
    disc = np.clip(0.61 * 0.52 / 1.2 / 0.02 + 0.5 - np.hypot(y, x), 0, 1)
    passed = fftconvolve(psf("gibson-lanni", (15, 81, 81), emission_nm=wide), disc[None], "valid")
    options = {"spacing_um": 12} if name == "spinning-disk" else {}
    assert_near(psf(name, options=options), passed * psf("gibson-lanni", emission_nm=other))


def test_far_from_focus_a_disk_passes_the_share_of_its_area_that_is_open(psf):
    far = {"shape": (3, 1, 1), "voxel_um": (3.0, None, None), "options": {"spacing_um": 1.5}}
    disk = psf("spinning-disk", **far).ravel()
    confocal = psf("confocal", **{**far, "options": {}}).ravel()
    widefield = psf("gibson-lanni", **{**far, "options": {}}).ravel()
    radius = 0.61 * 0.52 / 1.2
    open_share = np.pi * radius**2 / (1.5**2 * np.sqrt(3) / 2)
    assert disk[0] > 5 * confocal[0]
    assert 0.5 * open_share < disk[0] / widefield[0] < 2.5 * open_share


def test_two_photons_square_the_excitation_and_need_no_emission(psf):
    squared = psf("gibson-lanni", emission_nm=920) ** 2
    assert_near(psf("two-photon", excitation_nm=920, emission_nm=None), squared)


def test_sted_with_no_depletion_is_confocal(psf):
    assert_near(psf("sted", options={"saturation": 0}), psf("confocal"), 1e-5)


@pytest.mark.parametrize("axis, share", [(2, 0), (0, 1)])
def test_sted_narrows_with_the_root_of_its_saturation(psf, axis, share):
    def width(saturation):
        shape = tuple(301 if a == axis else 1 for a in range(3))
        options = {"saturation": saturation, "axial_share": share}
        return (psf("sted", shape, options, voxel_um=(0.002, 0.001, 0.001)) > 0.5).sum()

    added = [width(saturation) ** -2.0 - width(0) ** -2.0 for saturation in (10, 40)]
    assert added[1] / added[0] == pytest.approx(4, rel=0.15)


def test_a_light_sheet_halves_the_widefield_psf_at_half_its_thickness(psf):
    sheet = psf("light-sheet", options={"thickness_um": 1.0}) / psf("gibson-lanni")
    assert sheet[[2, 7, 12], 20, 20] == pytest.approx([0.5, 1, 0.5], abs=0.005)
    assert_near(psf("light-sheet", options={"thickness_um": 1000}), psf("gibson-lanni"))


@pytest.mark.parametrize("name", ["confocal", "light-sheet"])
def test_the_samples_options_reach_the_widefield_model(registry, name):
    sample = {"sample_index": 1.45, "depth_um": 9}
    short, nested, plain = (
        registry.create("psf", {"name": name, **options}).deeper(2, OPTICS).compute(OPTICS, SHAPE)
        for options in (sample, {"widefield": sample}, {})
    )
    assert np.array_equal(short, nested)
    assert np.abs(short / short.max() - plain / plain.max()).max() > 0.05


class Blob(PsfModel):
    """A stranger's widefield model, twice as wide along X as along Y."""

    name = "blob"

    def compute(self, optics, shape):
        z, y, x = np.ix_(
            *(
                (np.arange(n) - n // 2) * (d or 0)
                for n, d in zip(shape, optics.voxel_um, strict=True)
            )
        )
        return np.exp(-((z / 0.5) ** 2) - (y / 0.1) ** 2 - (x / 0.2) ** 2)


@pytest.mark.parametrize("name", COMPOSITES)
def test_a_strangers_widefield_model_can_be_swapped_in(psf, name):
    focus = psf(name, (1, 21, 21), {"widefield": Blob()})[0]
    assert focus[10, 14] > 1.3 * focus[14, 10]
    if name == "two-photon":
        assert_near(focus, Blob().compute(OPTICS, (1, 21, 21))[0] ** 2)


@pytest.mark.parametrize(
    "name, lacking, remedy",
    [
        ("confocal", "pinhole_au", "--pinhole-au"),
        ("confocal", "excitation_nm", "--excitation-nm"),
        ("spinning-disk", "modality", "psf.spacing_um"),
        ("sted", "modality", "psf.saturation"),
        ("light-sheet", "modality", "psf.thickness_um"),
    ],
)
def test_a_conventional_value_is_never_silent(psf, name, lacking, remedy):
    with collect_warnings() as warnings, collect_notes() as notes:
        psf(name, (1, 5, 5), **{lacking: None})
    said = [*warnings, *(note["text"] for note in notes)]
    assert any("assumed" in text and remedy in text for text in said)


def test_each_modality_has_one_model(registry):
    models = {e.plugin.default_for: e.plugin.name for e in registry.entries("psf")}
    assert all(models[name] == name for name in COMPOSITES)
    assert models["widefield"] == "gibson-lanni"
