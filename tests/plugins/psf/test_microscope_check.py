"""`fluodecon psf` on raw beads, against beads that are drawn here without the project's models."""

import csv
import re

import numpy as np
import pytest
import tifffile
from scipy import ndimage

VOXEL = np.array([0.2, 0.08, 0.08])
SIZE = ["--voxel-um", "0.2,0.08,0.08"]
LENS = ["--modality", "widefield", "--na", "0.7", "--immersion-index", "1", "--emission-nm", "520"]
#: Haze that fills a small field hides the offset by which raw beads are known.
RAW = ["--set", "psf.content=beads"]
FWHM = np.array([800, 340, 300])
GRID = np.array([(12, y, x) for y in (20, 50, 80) for x in (20, 50, 80, 110)], float)
GRID += np.random.default_rng(1).uniform(-1.5, 1.5, GRID.shape)


def gaussians(places, widths_nm=FWHM, peak=2000, shape=(25, 100, 130)):
    """Beads that all hold the same light, which is `peak` high at the usual widths."""
    stack = np.zeros(shape)
    for place, widths in zip(places, np.broadcast_to(widths_nm, np.shape(places)), strict=True):
        lines = zip(np.ogrid[*map(slice, shape)], place, widths / 1000 / VOXEL, strict=True)
        stack += 0.5 ** sum((2 * (i - c) / w) ** 2 for i, c, w in lines) * np.prod(FWHM / widths)
    return peak * stack


def diffracted(astigmatism_nm=0, bead_um=0):
    """One bead under LENS, from the Fourier transform of a scalar pupil on half-size pixels."""
    fy, fx = np.ix_(*[np.fft.fftfreq(256, 0.04) * 0.52] * 2)
    inside = fy**2 + fx**2 < 0.49
    cosine = np.sqrt(1 - (fy**2 + fx**2) * inside)
    wavefront = astigmatism_nm / 1000 * np.sqrt(6) * (fx**2 - fy**2) / 0.49
    path = wavefront + cosine * np.arange(-22, 23)[:, None, None] * 0.2
    field = np.fft.fft2(inside / np.sqrt(cosine) * np.exp(2j * np.pi * path / 0.52))
    light = np.fft.fftshift(abs(field) ** 2, (1, 2))[:, 64:192, 64:192]
    z, y, x = np.ogrid[-1:2, -6:7, -6:7]
    ball = (0.2 * z) ** 2 + (0.04 * y) ** 2 + (0.04 * x) ** 2 <= (bead_um / 2) ** 2
    light = ndimage.convolve(light, ball * 1.0).reshape(45, 64, 2, 64, 2).sum(axis=(2, 4))
    return 20000 * light / light.max()


@pytest.fixture
def record(tmp_path):
    def save(*channels):
        counts = np.random.default_rng(0).poisson(np.stack(channels, 1) + 100)
        counts = np.minimum(counts, 65535).astype(np.uint16)
        tifffile.imwrite(tmp_path / "beads.tif", counts, imagej=True, metadata={"axes": "ZCYX"})
        return tmp_path / "beads.tif"

    return save


@pytest.fixture
def check(cli, tmp_path):
    """The summary on one line, and the table by column."""

    def run(path, *flags):
        done = cli("psf", path, "--table", tmp_path / "beads.csv", "--overwrite", *flags)
        assert done.returncode == 0, done.stderr
        with (tmp_path / "beads.csv").open(encoding="ascii", newline="") as file:
            columns = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
        table = {"left_out": np.array(columns.pop("left_out"))}
        table |= {name: np.array([float(c or "nan") for c in v]) for name, v in columns.items()}
        return " ".join(done.stdout.split()), table

    return run


def zyx(table, pattern):
    return np.transpose([table[pattern.format(axis)] for axis in "zyx"])


def printed(label, text):
    """A row of the summary, as Z, Y, X."""
    return [float(n) for n in re.search(rf"{label} (\S+) (\S+) (\S+)", text).groups()[::-1]]


def test_each_bead_has_its_place_and_widths(check, record):
    text, table = check(record(gaussians(GRID)), *SIZE)
    misses = np.linalg.norm(zyx(table, "{}_um")[:, None] - GRID * VOXEL, axis=2).min(axis=0)
    assert "12 of 12 used" in text and misses.max() < 0.02
    assert np.allclose(zyx(table, "fwhm_{}_nm"), FWHM, rtol=0.05)
    assert printed("median FWHM", text) == pytest.approx(FWHM, rel=0.015)


def test_a_side_of_the_field_that_is_blurred_is_shown_and_not_left_out(check, record):
    def widths(x):
        return FWHM * (1 + np.outer((x / 110) ** 2, (0.4, 0, 0.5)))

    _, table = check(record(gaussians(GRID, widths(GRID[:, 2]), peak=6000)), *SIZE)
    assert table["left_out"].tolist() == [""] * 12
    assert np.allclose(zyx(table, "fwhm_{}_nm"), widths(table["x_um"] / 0.08), rtol=0.04)


def test_each_bead_that_is_left_out_has_its_reason(check, record):
    bright = gaussians(GRID[:1], peak=90000)
    odd = [GRID[1] + (0, 0, 2.5), GRID[2] + (0, 0, 8), (12, 35, 2)]
    stack = bright + gaussians([*GRID[1:], *odd], peak=9000)
    text, table = check(record(stack), *SIZE)
    reasons = table["left_out"][np.argsort(table["x_um"])].tolist()
    wanted = ["at the edge", "saturated", "cluster", "too close", "too close"]
    assert [reason for reason in reasons if reason] == wanted and "9 of 14 used" in text


def test_the_shift_between_channels_is_found_for_each_bead(check, record, tmp_path):
    def shift(places):
        return (0.15, -0.06, 0.1) + (places - (0, 4, 5)) * (0, 0.01, 0.01)

    red = gaussians((GRID + shift(GRID * VOXEL) / VOXEL)[1:])
    text, table = check(record(gaussians(GRID), red), *SIZE, "--figure", tmp_path / "map.png")
    second = table["channel"] == 1
    first = zyx(table, "{}_um")[table["bead"][second].astype(int) - 1]
    assert second.sum() == 11 and np.isnan(table["shift_x_nm"][~second]).all()
    assert (abs(zyx(table, "shift_{}_nm")[second] - 1000 * shift(first)) < (25, 10, 10)).all()
    truth = 1000 * np.median(shift(first), axis=0)
    assert printed("shift from channel 0", text) == pytest.approx(truth, abs=8)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_unrelated_beads_give_no_shift(check, record):
    others = GRID + np.random.default_rng(2).choice([-9, 9], GRID.shape) * (0, 1, 1)
    text, table = check(record(gaussians(GRID), gaussians(others)), *SIZE)
    assert "shift is unknown" in text and np.isnan(table["shift_x_nm"]).all()


def test_a_perfect_lens_meets_theory_once_the_size_of_the_bead_is_stated(check, record):
    path = record(diffracted(bead_um=0.4))
    _, point = check(path, *SIZE, *LENS, *RAW)
    text, sized = check(path, *SIZE, *LENS, *RAW, "--set", "psf.bead_um=0.4")
    assert point["ratio_x"] > 1.1 and np.allclose(zyx(sized, "ratio_{}"), 1, atol=0.03)
    assert "0.4 µm bead" in text and "usual limit" not in text and "narrower" not in text


def test_a_known_astigmatism_is_found(check, record):
    text, _ = check(record(diffracted(astigmatism_nm=40)), *SIZE, *LENS, *RAW)
    sizes = {name: float(nm) for name, nm in re.findall(r"(\w+) of (\d+) nm", text)}
    assert sizes.pop("astigmatism") == pytest.approx(40, abs=5)
    assert max(sizes.values(), default=0) < 8 and "poor match" not in text


@pytest.mark.parametrize("na, said", [("1.45", "X (1.5), Y (1.5)"), ("0.5", "narrower")])
def test_widths_far_from_theory_are_named_even_in_one_plane(check, record, tmp_path, na, said):
    lens = [
        "--modality",
        "widefield",
        "--na",
        na,
        "--immersion-index",
        "oil",
        "--emission-nm",
        "450",
    ]
    path = record(gaussians(GRID)[12:13])
    text, table = check(path, *SIZE, *lens, "--figure", tmp_path / "map.png")
    assert said in text and "fewer than 5 planes" in text and np.isnan(table["fwhm_z_nm"]).all()


def test_what_is_missing_is_named_and_nothing_is_guessed(check, record):
    text, table = check(record(gaussians(GRID)), "--na", "1.2")
    assert "Give --modality, --voxel-um, --immersion-index, --emission-nm." in text
    assert np.allclose(zyx(table, "fwhm_{}_px"), FWHM / 1000 / VOXEL, rtol=0.05)
    assert np.isnan(zyx(table, "ratio_{}")).all() and "fwhm_x_nm" not in table


def test_no_theory_is_made_of_a_guessed_depletion(check, record):
    text, table = check(record(gaussians(GRID[:1])), *SIZE, "--modality", "sted", *LENS[2:])
    assert "depend on the depletion" in text and np.isnan(zyx(table, "ratio_{}")).all()


def test_the_summary_needs_no_flag_and_a_finished_psf_has_none(cli, record, tmp_path):
    assert "12 of 12" in cli("psf", record(gaussians(GRID)), "-o", tmp_path / "psf.tif").stdout
    assert "Beads" not in cli("psf", tmp_path / "psf.tif").stdout
    assert "finished PSF" in cli("psf", tmp_path / "psf.tif", "--table", tmp_path / "t.csv").stderr


def test_a_bead_too_tightly_cropped_to_measure_still_gives_a_psf(cli, record, tmp_path):
    path = record(gaussians([(6, 5, 5)], shape=(13, 11, 11)))
    assert "lateral FWHM" in cli("psf", path).stdout
    assert "at the edge" in cli("psf", path, "--table", tmp_path / "t.csv").stderr


@pytest.mark.parametrize(
    "arguments, said",
    [
        (["beads.tif", "--table", "new.xlsx"], ".csv"),
        (["beads.tif", "--figure", "new.pdf"], ".png"),
        (["beads.tif", "--figure", "new.png", "--views", "new.png"], "its own file"),
        (["beads.tif", "--table", "old.csv", "--figure", "new.png"], "--overwrite"),
        (["beads.tif", "--table", "new.csv", "--figure", "old.png"], "--overwrite"),
        (["widefield", *SIZE, *LENS, "--table", "new.csv"], "raw stack of beads"),
    ],
)
def test_a_mistake_is_named_and_no_file_changes(cli, record, monkeypatch, arguments, said):
    monkeypatch.chdir(folder := record(gaussians(GRID[:1])).parent)
    for name in ("old.csv", "old.png"):
        (folder / name).write_text("earlier")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = cli("psf", *arguments)
    assert done.returncode and said in done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_real_bead_under_a_good_lens_is_a_little_wider_than_theory(check, shared):
    lens = ["--modality", "widefield", "--na", "1", "--immersion-index", "water"]
    text, table = check(shared / "real" / "deep_bead.tif", *lens, "--emission-nm", "510")
    assert np.allclose(zyx(table, "ratio_{}"), 1.12, atol=0.12) and "poor match" not in text
