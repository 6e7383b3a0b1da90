from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import fluodecon
from benchmarks.moved import StageScan, centroids, gaussian_spots
from fluodecon import FluodeconError, FluodeconWarning, Image, Optics, Registry, Spec
from fluodecon_plugins.psf._sampling import framed
from fluodecon_plugins.psf._scanned_beads import distil_any
from fluodecon_plugins.stages.deskew import Deskew

pytestmark = pytest.mark.filterwarnings("error::fluodecon.FluodeconWarning")

STEP, PIXEL, SHAPE = 0.3, 0.1, (40, 36, 90)
#: Where beads are, in µm along the detection axis, Y, and X from the middle of their plane.
BEADS = np.array([[1.9, 0.57, -1.2], [3.05, 1.77, 1.66], [4.2, 2.94, 0.07]])


def scan(angle, beads=BEADS, sigmas=(0.3, 0.14, 0.14)):
    """Each raw voxel's light, from its place in the sample; and the beads' places there."""
    sin, cos = abs(np.sin(np.radians(angle))), np.sign(angle) * np.cos(np.radians(angle))
    k, y, x = np.indices(SHAPE)
    grid = np.stack([k * STEP * sin, y * PIXEL, x * PIXEL + k * STEP * cos], axis=-1)
    places = beads + np.outer(4.5 + beads[:, 0] * cos / sin, (0, 0, 1))
    light = sum(np.exp(-0.5 * (((grid - place) / sigmas) ** 2).sum(axis=-1)) for place in places)
    image = Image.from_array(100 * light, voxel_um=(STEP, PIXEL, PIXEL), skew_deg=angle)
    return image, places - (0, 0, grid[..., 2].min())


@pytest.mark.parametrize("angle", [31.8, -31.8, 45])
def test_beads_end_in_their_places_with_all_their_light(angle):
    image, places = scan(angle)
    result = Deskew().apply(image)
    assert result.voxel_um == pytest.approx((STEP * abs(np.sin(np.radians(angle))), PIXEL, PIXEL))
    assert result.skew_deg is None
    volume, places = result.data[0, 0], places / result.voxel_um
    assert abs(centroids(volume, places, (7, 5, 5)) - places).max() < 0.02
    assert volume.min() == 0
    assert volume.sum(dtype=float) == pytest.approx(image.data[0, 0].sum(), rel=1e-6)


@pytest.mark.parametrize("angle", [31.8, -31.8, 60])
def test_levelling_turns_the_sample_rigidly_until_the_scan_is_level(angle):
    image, places = scan(angle)
    result = Deskew(rotate=True).apply(image)
    assert result.voxel_um == (PIXEL,) * 3
    volume = result.data[0, 0]
    found = np.array(ndimage.center_of_mass(volume, np.arange(36)[:, None] // 12, range(3)))
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    wanted = places @ [[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]] / PIXEL
    found, wanted = (p - p.mean(axis=0) for p in (found, wanted))
    assert abs(found - wanted).max() < 0.05

    even = Deskew(rotate=True).apply(image.with_pixels(np.ones(SHAPE))).data[0, 0]
    assert even.sum(dtype=float) == pytest.approx(np.prod(SHAPE), rel=1e-4)


def test_it_agrees_with_scipy_and_marks_the_empty_corners():
    image, _ = scan(31.8)
    result = Deskew(no_data="nan").apply(image).data[0, 0]
    matrix = np.eye(3)
    matrix[2, 0] = -STEP * np.cos(np.radians(31.8)) / PIXEL
    wanted = ndimage.affine_transform(image.data[0, 0], matrix, 0, result.shape, cval=np.nan)
    np.testing.assert_allclose(result, wanted, atol=1.5)


def test_the_skew_may_be_along_y_and_come_from_options():
    image, _ = scan(-31.8)
    turned = Image.from_array(image.data[0, 0].swapaxes(1, 2), voxel_um=(None, PIXEL, PIXEL))
    wanted = Deskew().apply(image).data[0, 0].swapaxes(1, 2)
    for angle in ("-31.8", "−31.8°", "148.2 deg"):
        stage = Deskew(angle_deg=angle, step_um=STEP, axis="Y")
        np.testing.assert_allclose(stage.apply(turned).data[0, 0], wanted, atol=1e-4)


@pytest.mark.parametrize("options", [{"angle_deg": -31.8}, {"axis": "y"}])
def test_a_wrong_direction_is_noticed(options):
    with pytest.warns(FluodeconWarning, match=r"axis=x and --set after.deskew.angle_deg=31.8"):
        Deskew(**options).apply(scan(31.8)[0])


@pytest.mark.parametrize(
    "metadata, cause",
    [
        ({"skew_deg": None}, "needs the angle"),
        ({"skew_deg": 0.55}, "in degrees"),
        ({"voxel_um": (None, 0.1, 0.1)}, "the stage's step"),
        ({"voxel_um": (300, 0.1, 0.1)}, "both in µm"),
    ],
)
def test_nothing_is_guessed(metadata, cause):
    with pytest.raises(FluodeconError, match=cause):
        Deskew().check_input(replace(scan(31.8)[0], **metadata))


def test_it_is_refused_before_the_solver():
    with pytest.raises(FluodeconError, match="belongs after"):
        Spec(before="deskew")


def measured(path, image):
    fluodecon.write(path, image)
    return Registry().create("psf", {"name": "measured", "file": path})


@pytest.mark.parametrize("angle", [31.8, -40])
def test_an_upright_psf_and_a_scanned_one_both_give_the_scanned_bead(tmp_path, angle):
    spacing = STEP * abs(np.sin(np.radians(angle)))
    image, _ = scan(angle, np.array([[20 * spacing, 1.5, 0]]))
    bead = image.select(region=np.s_[12:29, 7:24, 15:76])
    wanted = bead.data[0, 0] / bead.data[0, 0].sum()
    spot = gaussian_spots((31, 17, 17), [(15, 8, 8)], (3, 1.4, 1.4)).astype(np.float32)
    upright = Image.from_array(spot, voxel_um=(0.1, PIXEL, PIXEL))
    optics = Optics(voxel_um=image.voxel_um, skew_deg=angle)

    scanned = measured(tmp_path / "scanned.ome.tif", bead.with_pixels(wanted.astype(np.float32)))
    assert Deskew().psf_for(scanned, optics) is scanned
    with pytest.raises(FluodeconError, match="leans as if"):
        Deskew(angle_deg=-angle).psf_for(scanned, optics)

    sheared = Deskew().psf_for(measured(tmp_path / "upright.ome.tif", upright), optics)
    with pytest.warns(FluodeconWarning, match="resampled along Z"):
        values = sheared.compute(optics, wanted.shape)
    assert fluodecon.relative_error(values / values.sum(), wanted) < 0.02


@pytest.mark.filterwarnings("ignore::fluodecon.FluodeconWarning")
def test_the_sheared_psf_comes_from_the_callers_registry_and_is_sheared_once(registry):
    class Own(type(registry.create("psf", "sheared"))):
        name = "sheared"

    own = Registry(installed=False)
    upright = [type(registry.create("psf", name)) for name in ("light-sheet", "gibson-lanni")]
    for plugin in (Own, Deskew, *upright):
        own.register(plugin)
    stage, optics = own.create("stage", "deskew"), scan(31.8)[0].optics(0)
    sheared = stage.psf_for(own.create("psf", "light-sheet"), optics)
    assert type(sheared) is Own
    assert stage.psf_for(sheared, optics) is sheared
    assert "sheared_psf" not in stage.to_dict()


def test_a_run_restores_the_raw_planes_and_sets_them_upright():
    microscope = StageScan((14, 24, 48))
    scene, places = np.zeros(microscope.canvas), np.array([(5, 8, 35), (8, 16, 55)])
    scene[*(places + microscope.margin).T] = 1
    image, scale = microscope.image(scene, photons=500, seed=0)
    options = {"background": 5, "gain": 1, "offset": 0, "iterations": 25, "threads": 1}
    result = fluodecon.deconvolve(image, microscope.psf, after="deskew", **options)
    volume = result.data[0, 0]
    assert volume.shape == microscope.upright
    assert abs(centroids(volume, places, (3, 4, 4)) - places).max() < 0.25
    near = sum(volume[z - 1 : z + 2, y - 1 : y + 2, x - 1 : x + 2].sum() for z, y, x in places)
    assert near > 0.75 * 2 * scale
    assert "deskew" in [entry["topic"] for entry in result.notes]


@pytest.mark.parametrize("angle, axes", [(31.8, (0, 1, 2)), (-40, (0, 2, 1)), (65, (0, 1, 2))])
def test_raw_beads_from_a_stage_scan_give_a_psf_that_leans(angle, axes):
    spacing = STEP * abs(np.sin(np.radians(angle)))
    bead = scan(angle, np.array([[20 * spacing, 1.5, 0]]))[0].data[0, 0].transpose(axes)
    raw = np.random.default_rng(0).poisson(20 * bead + 100).astype(np.float32)
    psf = distil_any(raw)[0]
    wanted = framed(
        np.roll(bead, np.array(bead.shape) // 2 - np.take((20, 15, 45), axes), (0, 1, 2)), psf.shape
    )
    assert fluodecon.relative_error(psf / psf.sum(), wanted / bead.sum()) < 0.08
