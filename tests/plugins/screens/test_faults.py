"""Faults of a known size are put into images of spots and fibres, blurred by Gaussians."""

import re
import shlex
from functools import cache, partial

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from screening import camera

import fluodecon
from fluodecon import Optics, Sample
from fluodecon.errors import collect_warnings
from fluodecon.journal import collect_notes
from fluodecon_plugins.screens.faults import Faults

SIGMA, SHAPE = (2.2, 1.6, 1.6), (24, 96, 96)
Y, X = np.ogrid[:96, :96]


def kernel(sigma=SIGMA):
    return ndimage.gaussian_filter(np.pad(np.ones((1, 1, 1)), 15), sigma, truncate=7)


@cache
def light(shape=SHAPE, sigma=SIGMA, seed=0):
    points = np.random.default_rng(seed).random(shape) < 0.002
    blurred = ndimage.gaussian_filter(points.astype(float), sigma, mode="wrap", truncate=7)
    return 5 + 2000 * blurred / blurred.max()


def said(image, psf=None, **optics):
    """The warnings and the notes."""
    whole = tuple(slice(0, n) for n in image.shape)
    sample = Sample(
        shape=image.shape,
        optics=Optics(**optics),
        psf=kernel() if psf is None else psf,
        read=np.float32(image).__getitem__,
        spread=lambda voxels: [whole],
    )
    with collect_warnings() as warnings, collect_notes() as notes:
        Faults().surveyed(sample)
    return warnings, [note["text"] for note in notes]


def number(pattern, image, **keys):
    (warning,), _ = said(image, **keys)
    found = re.search(pattern.replace("#", r"(-?\d+(?:\.\d+)?)"), warning)
    assert found, warning
    return [float(value) for value in found.groups()]


def moved(values, pixels):
    return ndimage.shift(values, (0, 0, pixels), mode="grid-wrap")


def combed(values, pixels):
    return np.where(Y % 2, moved(values, pixels / 2), moved(values, -pixels / 2))


def wave(fy, fx, fixed=False, planes=24):
    phase = np.random.default_rng(3).random((1 if fixed else planes, 1, 1))
    return np.sin(2 * np.pi * (fy * Y + fx * X + phase))


def with_gaps(image):
    image[:, :20, :30] = image[3] = image[9, 50, 50] = np.nan
    return image


@pytest.mark.parametrize(
    "image",
    [
        lambda: camera(light()),
        lambda: camera(light() / 200),
        lambda: light(),
        lambda: light() * 1e30,
        lambda: light() * 1e-30,
        lambda: with_gaps(camera(light())),
        lambda: camera(light())[:1],
        lambda: camera(light())[:3],
        lambda: camera(light())[:9, :24, :25],
        lambda: camera(light())[:, :1],
        lambda: camera(np.full(SHAPE, 5)),
        lambda: np.zeros(SHAPE),
        lambda: np.full(SHAPE, np.nan),
        lambda: np.pad(np.ones((1, 1, 1)), 16) * (np.arange(33) == 0),
        lambda: ndimage.uniform_filter(camera(light()), (1, 2, 3)),
        lambda: camera(light() * (1 + 0.03 * wave(0.05, 0.08))),
        lambda: camera(light() * np.linspace(1, 0.4, 24)[:, None, None]),
        lambda: camera(200 * (1 + wave(0.03, 0.08, True)) * np.ones((24, 1, 1))),
        lambda: camera(200 * (1 + wave(0, 0.1, True) * kernel().sum((1, 2))[3:27, None, None])),
    ],
)
def test_a_sound_image_gets_no_warning(image):
    assert said(image())[0] == []


@pytest.mark.parametrize("pixels", [0.8, -1.5, 2, 7])
@pytest.mark.parametrize("flat", [False, True])
def test_the_offset_between_lines_is_measured(pixels, flat):
    image = camera(combed(light(), pixels))
    image = image[::4].reshape(1, -1, 96) if flat else image
    assert number("line-offset.pixels=#", image) == pytest.approx([pixels], abs=0.1)


def test_a_small_offset_is_only_noted():
    warnings, (note,) = said(camera(combed(light(), 0.3) / 10))
    assert not warnings
    assert "0.3 pixels apart" in note


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("cycles", [(0.061, 0.083), (-0.1, 0.05), (0.13, 0), (0, 0.152)])
def test_a_ripple_is_measured(cycles, fixed):
    image = camera(light() / 2) + 100 * wave(*cycles, fixed)
    height, *found = number("±# .*frequencies=#,#", image)
    assert height == pytest.approx(100, rel=0.25)
    assert found == pytest.approx(cycles, abs=0.002)


@pytest.mark.parametrize(
    ("shape", "words"), [((24, 96, 1), "rows differ by ±#.*readout"), ((96,), "columns.*±#.*dark")]
)
def test_bands_are_measured(shape, words):
    image = camera(light()) + np.random.default_rng(0).normal(0, 100, shape)
    assert number(words, image) == pytest.approx([100], rel=0.3)


def test_flicker_is_measured():
    lamp = np.random.default_rng(0).normal(1, 0.15, (24, 1, 1))
    assert number("about #%.*flickers", camera(light() * lamp)) == pytest.approx([15], rel=0.4)


@pytest.mark.parametrize("pixels", [2, 6])
def test_a_bump_is_measured(pixels):
    image = camera(np.concatenate([light()[:11], moved(light()[11:], pixels)]))
    found = number("sideways by # pixels between planes #", image)
    assert found == pytest.approx([pixels, 10], abs=0.5)


def test_planes_out_of_sequence_are_named():
    assert number("planes # and #.*wrong order", camera(light()[np.r_[:9, 10, 9, 11:24]])) == [
        9,
        10,
    ]
    assert number("Plane #.*copy", camera(light())[np.r_[:9, 8:24]]) == [9]
    plane, length = number("uneven.*planes #.* # times", camera(light()[np.r_[:9, 10:24]]))
    assert (plane, length) == pytest.approx((8, 2), abs=0.4)


@pytest.mark.parametrize(
    ("sigma", "words"), [((2.2, 3.2, 3.2), "pixel size"), ((9, 1.6, 1.6), "Z step")]
)
def test_an_image_that_is_sharper_than_its_psf_is_doubted(sigma, words):
    (warning,), _ = said(camera(light(sigma=(1, 1.6, 1.6))), kernel(np.minimum(sigma, (9, 4, 4))))
    assert words in warning


@pytest.mark.parametrize("planes", [16, 40])
def test_detail_beyond_the_cutoff_is_doubted_however_deep_the_psf(planes):
    """A deep PSF is cut off at its sides, which must not pass for resolution."""
    made = partial(fluodecon.simulate, "filaments", modality="widefield", na=1.4, photons=5000)
    image = made(shape=(16, 64, 64), voxel_um=(0.25, 0.1, 0.1)).image
    (warning,), _ = said(image, made(shape=(planes, 64, 64), voxel_um=(0.25, 0.05, 0.05)).psf)
    assert "finer detail" in warning


def test_optical_sections_are_not_widefield():
    made = partial(fluodecon.simulate, "beads", shape=SHAPE, voxel_um=(0.2, 0.2, 0.2))
    sheet = camera(5 + 5000 * kernel((1.5, 1, 1)).sum((1, 2))[3:27, None, None] * np.ones(SHAPE))
    (warning,), _ = said(sheet, made(modality="widefield").psf, modality="widefield")
    assert "--modality" in warning


def test_the_busiest_part_of_a_large_image_is_checked():
    image = camera(np.full((8, 700, 700), 5))
    image[:, 601:697, 600:696] = camera(combed(light(), 2))[:8]
    with collect_warnings() as warnings:
        result = fluodecon.deconvolve(image, kernel(), iterations=1, screen="faults")
    found = re.search(r"pixels=(\S+\d)", " ".join([*warnings, *result.warnings]))
    assert float(found[1]) == pytest.approx(-2, abs=0.2)  # The part starts at an odd line.


@pytest.mark.parametrize(
    "spoil",
    [
        lambda v: combed(v, 1.6),
        lambda v: v + 60 * wave(0.061, -0.083),
        lambda v: v * np.random.default_rng(0).normal(1, 0.15, (24, 1, 1)),
        lambda v: np.concatenate([v[:11], moved(v[11:], 4)]),
    ],
    ids=["lines", "ripple", "flicker", "bump"],
)
def test_the_remedy_that_a_warning_gives_ends_it(spoil, cli, tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", camera(np.maximum(spoil(light() + 60), 0)))
    tifffile.imwrite(tmp_path / "psf.tif", np.float32(kernel()))
    command = ["run", tmp_path / "in.tif", "-o", tmp_path / "out.ome.tif", "--overwrite"]
    command += ["--psf", tmp_path / "psf.tif", "--iterations", "1", "--modality", "widefield"]
    text = " ".join(cli(*command).stdout.split())
    flags = re.search(r"(--set before\S+[^.\s] ?)+", text)
    assert flags, text
    again = cli(*command, *shlex.split(flags[0]))
    assert again.returncode == 0
    assert "--set before" not in again.stdout


@pytest.mark.parametrize(
    ("name", "modality", "na", "emission_nm", "voxel_um"),
    [
        ("confocal_grid", "confocal", 1.4, 520, (0.125, 0.022, 0.022)),
        ("widefield_dapi", "widefield", 1.45, 461, (0.3, 0.13, 0.13)),
        ("yeast_mitochondria", "spinning-disk", 1.4, 520, (0.2, 0.056, 0.056)),
    ],
)
def test_real_stacks_get_no_warning(shared, name, modality, na, emission_nm, voxel_um):
    optics = {"modality": modality, "na": na, "emission_nm": emission_nm, "voxel_um": voxel_um}
    psf = fluodecon.simulate("beads", shape=(21, 64, 64), immersion_index=1.515, **optics).psf
    assert said(tifffile.imread(shared / "real" / name / "image.tif"), psf, **optics)[0] == []


def test_a_dark_frame_ends_the_warning_of_fixed_bands(tmp_path):
    dark = np.float32(1000 + np.random.default_rng(0).normal(0, 100, 96) * np.ones((96, 1)))
    tifffile.imwrite(tmp_path / "dark.tif", dark)
    stage = {"name": "flat-field", "dark_file": tmp_path / "dark.tif"}
    for before in [], [stage]:
        result = fluodecon.deconvolve(camera(light()) + dark, kernel(), iterations=1, before=before)
        assert any("columns differ" in text for text in result.warnings) == (not before)


@pytest.mark.parametrize(("step", "doubted"), [(0.01, True), (0.05, False)])
def test_a_z_step_far_below_nyquist_is_doubted(step, doubted, registry):
    optics = Optics(na=1.4, immersion_index=1.515, emission_nm=520, voxel_um=(step, 0.02, 0.02))
    with collect_warnings() as warnings:
        registry.create("adviser", "plain").question(optics, {}, (), SHAPE, registry)
    assert ["wrong unit" in text for text in warnings] == [True] * doubted
