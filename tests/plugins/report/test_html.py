import json
import os
import re
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

from fluodecon import Optics, Result, RunRecord, Spec, VolumeRecord, deconvolve
from fluodecon.imaging.record import MAX_VOLUMES
from fluodecon.solving.kernel import kernel_from_array
from fluodecon_plugins.report._measures import width
from fluodecon_plugins.run._record import VIEW_SHAPE, record_volume

NAMES = ["<script>", '</h2><script>document.title = "ran"</script>{{ 7 * 7 }} & é']
VOXEL_UM = (0.2, 0.1, 0.1)
SIGMA = 2.0
OPTICS = Optics(voxel_um=VOXEL_UM)
DETECTOR = {"name": "poisson", "photons_per_unit": 1, "offset": 0, "read_noise": 0}
SPEC = Spec(
    solver="rl", likelihood=DETECTOR, background=20, iterations=60, blur="scipy", judge=None
)


def light():
    scene = np.zeros((24, 48, 48))
    scene[12, 12::24, 12::24] = 1e5
    return gaussian_filter(scene, SIGMA) + 20


def beads(seed=0):
    return np.random.default_rng(seed).poisson(light()).astype("uint16")


def recorded(raw, sigma=SIGMA, optics=OPTICS, **known):
    psf = gaussian_filter(np.pad(np.ones((1, 1, 1)), 7), sigma, mode="constant")
    kernel = kernel_from_array(psf, raw.shape)
    return record_volume(raw, replace(deconvolve(raw, psf, spec=SPEC), **known), kernel, optics)


@pytest.fixture
def html(registry, tmp_path):
    def write(run):
        run = run if isinstance(run, RunRecord) else RunRecord(SPEC.to_toml(), [run])
        registry.create("report", "html").write(tmp_path / "report.html", run)
        return (tmp_path / "report.html").read_text("utf-8")

    return write


@pytest.fixture
def browser_page():
    chromium = shutil.which("chromium")
    if not chromium and os.environ.get("CI") != "true":
        pytest.skip("Chromium is not installed")
    assert chromium, "CI must install Chromium"
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser.new_page(offline=True)
        browser.close()


def test_a_runs_report_in_a_browser(browser_page, cli, tmp_path):
    stack, report, page = tmp_path / "a&b.ome.tif", tmp_path / "report.html", browser_page
    sizes = {f"PhysicalSize{axis}": side for axis, side in zip("ZYX", VOXEL_UM, strict=True)}
    pixels = np.stack([beads(0), beads(1)]).astype(np.float32)
    pixels[0, 0, 0, 0] = np.nan
    tifffile.imwrite(stack, pixels, metadata={"axes": "CZYX", "Channel": {"Name": NAMES}, **sizes})
    flags = "--modality widefield --na 0.9 --immersion-index 1.33 --emission-nm 600 --iterations 8"
    done = cli("run", stack, "-o", tmp_path / "out.ome.tif", "--report", report, *flags.split())
    assert done.returncode == 0, done.stderr

    errors, requests = [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())

    assert page.locator(".channel h2").all_inner_texts() == NAMES
    assert page.title().startswith("a&b.ome.tif")
    assert page.locator("script").count() == 1
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator(".compare .scale b").all_inner_texts() == ["XY", "XZ"] * 2

    for frame in page.locator(".compare").all():
        picture = frame.locator(".picture")
        box, shots = picture.bounding_box(), []
        for share in (0.1, 0.9):
            picture.click(position={"x": share * box["width"], "y": box["height"] / 2})
            moved = frame.locator(".divider").bounding_box()["x"] - box["x"]
            assert moved / box["width"] == pytest.approx(share, abs=0.02)
            shots.append(
                frame.locator("img.before").first.evaluate("e => getComputedStyle(e).clipPath")
            )
        assert shots[0] != shots[1]
        # Both planes are 4.8 µm square.
        assert box["height"] == pytest.approx(box["width"], rel=0.01)
        assert frame.locator(".scale span").inner_text() == "1 µm"
        bar = frame.locator(".bar").bounding_box()["width"]
        assert bar / box["width"] == pytest.approx(1 / 4.8, rel=0.01)

    projection = page.get_by_alt_text("XY projection, after").first
    assert not projection.is_visible()
    page.get_by_label("Maximum projection").first.check()
    assert projection.is_visible()

    text = " ".join(page.inner_text("body").split())
    assert "Numerical aperture 0.9 you" in text
    assert "0.2 × 0.1 × 0.1 the file" in text
    assert "NaN" in page.inner_text("header .warnings")
    assert "NA 0.9" in page.inner_text("#methods")
    assert Spec.load(tomllib.loads(page.text_content("#spec pre"))).iterations == 8
    assert page.locator(".stop").first.get_attribute("style") == "left: 100.0%"
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]


def test_widths_and_residual_match_a_known_blur(html):
    page = html(recorded(beads(), model=light()))
    for axis, side in zip("ZYX", VOXEL_UM, strict=True):
        row = re.search(rf"<th>{axis}</th>(.*?)</tr>", page)[1]
        before, after, psf = map(float, re.findall(r"(\d+) nm", row))
        wanted = 1000 * side * SIGMA * np.sqrt(8 * np.log(2))
        assert (before, psf) == pytest.approx((wanted, wanted), rel=0.04)
        assert after < 0.6 * before
    assert float(re.search(r'class="rms">([\d.]+)', page)[1]) == pytest.approx(1, abs=0.05)


def test_a_record_of_the_first_release_renders(html):
    stored = json.loads(recorded(beads()[8:16, :24, :24]).model_dump_json())
    del stored["nominal_psf"]
    for key in ("sample_index", "skew_deg", "skew_axis"):
        del stored["optics"][key]
    old = ("background", "margin", "iterations", "likelihood", "regularizer", "solver")
    reason = "the fit to held-out voxels stopped improving"
    stored["chosen"] = {key: stored["chosen"][key] for key in old} | {"reason": reason}
    spec = (Path(__file__).parents[2] / "core/stored/version-1-default.toml").read_text("utf-8")
    stored["history"] = [{"iteration": n, "holdout": 0.99**n} for n in range(1, 30)]
    page = html(RunRecord(spec, [VolumeRecord.model_validate_json(json.dumps(stored))]))
    assert f"ended because {reason}" in page
    assert "last 10 iterations the error fell by 9.56%" in " ".join(page.split())
    assert 'class="verdict"' not in page


def test_findings_are_shown_and_warnings_are_whole_on_a_phone(html, browser_page):
    volume, page = recorded(beads()[8:16, :24, :24]), browser_page
    chosen = volume.chosen | {
        "verdict": "Good <fit>.",
        "notes": [{"topic": "PSF", "text": "Coma."}],
    }
    chosen["likelihood"] = DETECTOR | {"photons_per_unit": 4.0}
    narrower = volume.psf.model_copy(update={"xy": volume.psf.xy[2:-2, 2:-2]})
    volume = volume.model_copy(update={"chosen": chosen, "nominal_psf": narrower})
    warnings = [f"Channel {c}: Doubt {n}. {'Word ' * 40}" for c in range(3) for n in range(6)]
    notes = [{"topic": "drift", "text": "Give --set <a>.", "input": "a.tif"}]
    page.set_viewport_size({"width": 360, "height": 700})
    page.set_content(html(RunRecord(SPEC.to_toml(), [volume], warnings, notes=notes)))

    assert page.inner_text(".verdict") == "Good <fit>."
    assert page.locator("dd:visible").all_inner_texts() == ["Coma.", "Give --set <a>."]
    assert "Gain\t0.25 " in page.inner_text(".settings")
    sizes = page.locator("img[alt^='XY PSF']").evaluate_all("all => all.map(e => e.naturalWidth)")
    assert sizes == [11, 11]
    assert page.locator(".warnings li").count() == 6
    whole = "e => e.scrollHeight <= e.clientHeight && e.scrollWidth <= e.clientWidth"
    assert page.locator(".warnings ul").evaluate(whole)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize(
    "profile",
    [
        np.ones(21),
        np.arange(21.0),
        np.full(21, np.nan),
        np.array([np.nan, np.nan, 0.9, 1, 0.9, 0.6, 0.4]),
    ],
)
def test_no_width_is_given_without_a_whole_peak(profile):
    assert width(profile) is None


@pytest.mark.parametrize(
    ("raw", "views"),
    [
        (np.zeros((4, 9, 9)), ["XY", "XZ"]),
        (beads()[12:13], ["XY"]),
        (beads()[:, 12:13], ["XZ"]),
        (beads()[11:13, 11:13, 11:13], ["XY", "XZ"]),
    ],
    ids=["zeros", "one plane", "xz scan", "tiny"],
)
def test_odd_volumes_with_no_voxel_size(raw, views, html):
    page = html(recorded(raw, optics=Optics()))
    assert re.findall(r'alt="(\w+) slice, after"', page) == views
    assert " px</span>" in page
    assert not re.search(r"\b(nan|inf)\b", re.sub(r"base64,[^\"]*", "", page))


def test_the_page_stays_small_however_much_was_restored(html):
    small = recorded(beads()[8:16, :16, :16])
    noise = np.random.default_rng(0).random((4, 900, 900), np.float32)
    history = [{"iteration": n, "objective": 1 / n} for n in range(1, 20_001)]
    fields = {"history": history, "iterations": 9, "reason": "", "warnings": ()}
    result = Result(data=noise, model=noise / 2, spec=SPEC.replace(chosen=[small.chosen]), **fields)
    volume = record_volume(noise, result, kernel_from_array(np.ones((1, 3, 3)), (4, 9, 9)), OPTICS)
    assert volume.after.xy.shape == VIEW_SHAPE[1:]
    stored = VolumeRecord.model_validate_json(volume.model_dump_json())
    np.testing.assert_array_equal(stored.before.xy, volume.before.xy)

    run = RunRecord(SPEC.to_toml())
    for number in range(500):
        run.add(volume.model_copy(update={"input": f"{number}.tif"}))
        run.warn([f"Warning {number}."])
    page = html(run)
    assert f"{500 - MAX_VOLUMES} more volumes" in page
    assert len(page) < 5e6
