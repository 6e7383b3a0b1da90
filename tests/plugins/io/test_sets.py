"""ICS, ScanImage, MetaMorph, plates, XLEF and VSI."""

import shutil

import numpy as np
import pytest
from generated_files import SAMPLES, VOXEL_UM, encoded
from numpy.testing import assert_array_equal
from set_files import INTERVAL_S, metaseries, write_pages, write_stk

from fluodecon import FluodeconError
from fluodecon.files.reading import is_image
from fluodecon_plugins.run._naming import find_inputs

DATA = encoded((2, 2, 3, 6, 7))


@pytest.mark.parametrize("name", ["ics", "metamorph", "plate"])
def test_the_frame_interval(name, tmp_path, scenes):
    assert scenes(SAMPLES[name](tmp_path, DATA))[0].interval_s == INTERVAL_S


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("version", [1, 2])
def test_ics_versions(version, compressed, tmp_path, scenes):
    path = SAMPLES["ics"](tmp_path, DATA, version=version, compressed=compressed)
    (image,) = scenes(path.with_suffix(".ids") if version == 1 else path)
    assert_array_equal(image.data, DATA, strict=True)
    channel = image.channels[0]
    assert (channel.modality, channel.immersion_index) == ("confocal", 1.518)
    assert channel.pinhole_au == pytest.approx(0.5 / (1.22 * 0.52 / 1.4))


def test_huygens_stores_the_bottom_row_first_and_says_what_it_did(tmp_path, scenes):
    extra = "history software SVI Huygens\nhistory text cmle"
    (image,) = scenes(SAMPLES["ics"](tmp_path, DATA, extra=extra))
    assert_array_equal(image.data[:, :, :, 1:4], DATA[:, :, :, ::-1][:, :, :, 1:4])
    assert "already been processed, by Huygens" in image.notes[0]


def test_scanimage_frames_of_one_plane_are_time_points(tmp_path, scenes):
    data = encoded((9, 2, 1, 6, 7))
    (image,) = scenes(SAMPLES["scanimage"](tmp_path, data, **{"hFastZ.enable": "false"}))
    assert_array_equal(image.data, data)
    assert (image.interval_s, image.channels[1].modality) == (0.25, "two-photon")


def test_scanimage_volumes_take_their_flyback_frames_time(tmp_path, scenes):
    assert scenes(SAMPLES["scanimage"](tmp_path, DATA, flyback=2))[0].interval_s == (3 + 2) / 4


@pytest.mark.parametrize(("averaged", "frames"), [(1, 2), (2, 4)])
def test_a_slow_scanimage_stack_repeats_each_plane(averaged, frames, tmp_path, scenes):
    settings = {
        "hStackManager.stackMode": "'slow'",
        "hStackManager.numSlices": 3,
        "hStackManager.framesPerSlice": frames,
        "hScan2D.logAverageFactor": averaged,
    }
    pages = DATA.transpose(2, 0, 1, 3, 4).reshape(6, 2, 1, 6, 7)
    assert_array_equal(scenes(SAMPLES["scanimage"](tmp_path, pages, **settings))[0].data, DATA)


def test_stk_planes_follow_their_one_page(tmp_path, scenes):
    (image,) = scenes(SAMPLES["metamorph"](tmp_path, DATA, stk=True))
    assert_array_equal(image.data, DATA)
    assert (image.voxel_um[0], image.channels[1].name) == (VOXEL_UM[0], "481 nm")
    write_stk(tmp_path / "lone.stk", DATA[0, 0])
    assert scenes(tmp_path / "lone.stk")[0].voxel_um[0] == VOXEL_UM[0]


def test_a_metaseries_stack_has_its_optics_and_step(tmp_path, scenes):
    write_pages(tmp_path / "a.tif", DATA[0, 0], [metaseries(0, 0, z) for z in range(3)])
    (image,) = scenes(tmp_path / "a.tif")
    assert (image.voxel_um, image.channels[0].na, image.position_um[0]) == (VOXEL_UM, 1.4, 900)


@pytest.mark.parametrize(
    ("name", "options"), [("metamorph", {}), ("ics", {"version": 1}), ("xlef", {"lof": True})]
)
def test_the_files_of_a_set_are_one_input(name, options, tmp_path, registry):
    path = SAMPLES[name](tmp_path, DATA, **options)
    other = SAMPLES["npy"](tmp_path, DATA)
    assert set(find_inputs([tmp_path], registry)[0]) == {path, other}


@pytest.mark.parametrize("name", ["metamorph", "xlef", "vsi"])
def test_an_index_without_its_pixels_says_what_is_missing(name, tmp_path, scenes):
    (tmp_path / "alone").mkdir()
    with pytest.raises(FluodeconError, match="missing"):
        scenes(shutil.copy(SAMPLES[name](tmp_path, DATA), tmp_path / "alone"))


def test_a_vsi_never_opens_as_its_preview(tmp_path, scenes):
    with pytest.raises(FluodeconError, match="only a preview"):
        scenes(SAMPLES["vsi"](tmp_path, DATA, external=0))


def test_each_field_of_a_plate_is_an_image(tmp_path, scenes):
    path = SAMPLES["plate"](tmp_path, DATA, fields=[(2, 3, 1), (2, 3, 2), (27, 10, 1)])
    for opened in (path, path / "Images", path / "Images" / "Index.xml"):
        found = {image.name: image for image in scenes(opened)}
        assert set(found) == {"B03 field 1", "B03 field 2", "AA10 field 1"}
    image = found["B03 field 2"]
    assert_array_equal(image.data, DATA + 1)
    assert [channel.modality for channel in image.channels] == ["spinning-disk", "widefield"]
    assert image.position_um == (0, None, 200)


def test_a_plate_with_planes_missing(tmp_path, scenes):
    folder = SAMPLES["plate"](tmp_path, DATA, fields=[(1, 1, 1), (1, 1, 2)]) / "Images"
    (folder / "r01c01f01p02-ch1sk1fk1fl1.tiff").unlink()
    (folder / "r01c01f02p03-ch2sk2fk1fl1.tiff").unlink()
    holed, cut = scenes(folder)
    assert_array_equal(cut.data, DATA[:1] + 1)
    assert "first 1 of 2 steps along T" in cut.notes[0]
    with pytest.raises(FluodeconError, match="plane 1 of channel 0 at time point 0 has no file"):
        holed.data[0]


@pytest.mark.parametrize(
    "pattern",
    [
        "r02c03f01p{z:02}-ch{c}sk{t}fk1fl1.tiff",
        "images/r02c03/r02c03f01p{z:02}-ch0{c}t0{t}.tiff",
        "Plate_B03_T000{t}F001L01A0{c}Z{z:02}C0{c}.tif",
        "TimePoint_{t}/ZStep_{z}/a_b_B03_s1_w{c}1E78EB12-BD0D-4D94-A6AD-3FF28BB1B10{z}.tif",
        "timepoint{t}/a_t{t}_B03_s1_w{c}_z{z}.TIF",
    ],
)
def test_the_makers_names(pattern, tmp_path, scenes):
    for t, c, z in np.ndindex(DATA.shape[:3]):
        path = tmp_path / pattern.format(t=t + 1, c=c + 1, z=z + 1)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_pages(path, [DATA[t, c, z]], [metaseries(t, c, z)])
        if "ZStep" in pattern:  # A projection and a thumbnail.
            write_pages(path.parents[1] / path.name, [DATA[t, c].max(0)], [metaseries(t, c, z)])
            write_pages(path.with_name(f"a_b_B03_s1_w{c + 1}_thumb.tif"), [DATA[0, 0, 0, :2]])
    (image,) = scenes(tmp_path)
    assert_array_equal(image.data, DATA)
    assert (image.name, image.voxel_um) == ("B03 field 1", VOXEL_UM)


def test_files_that_are_only_named_for_wells_are_a_batch(tmp_path, registry):
    for name in ("drug_A01.tif", "control_B02.tif"):
        write_pages(tmp_path / name, [DATA[0, 0, 0]])
    assert not is_image(tmp_path, registry)


@pytest.mark.parametrize("lof", [False, True])
def test_xlef_agrees_with_liffile(lof, tmp_path, scenes):
    path = SAMPLES["xlef"](tmp_path, DATA, lof=lof)
    (image,) = scenes(path)
    assert image.name == "Day 1/Series"
    assert_array_equal(image.data, DATA)
    for part in (*tmp_path.rglob("*.xlif"), *tmp_path.rglob("*.lof")):
        assert_array_equal(scenes(part)[0].data, DATA)
    with pytest.importorskip("liffile").LifFile(path) as file:
        assert_array_equal(file.images[0].asarray().swapaxes(1, 2), DATA)


def test_xlef_references_stay_in_the_project(tmp_path, scenes):
    path = SAMPLES["xlef"](tmp_path, DATA)
    path.write_text(path.read_text().replace('File=".', 'File="..'))
    with pytest.raises(FluodeconError, match="outside its folder"):
        scenes(path)
