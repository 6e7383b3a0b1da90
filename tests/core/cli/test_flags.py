"""Flags as people type them, the saved microscope, and the question for missing optics."""

import io
import shlex
import sys
from dataclasses import replace

import numpy as np
import pytest
from run_support import PSF, QUICK, WIDEFIELD, difference, pixels, save, spec_in, stack

import fluodecon
from fluodecon import Channel, FluodeconError, FluodeconWarning, Image, Spec, deconvolve
from fluodecon.cli.main import main
from fluodecon.commands import MissingOptics, load_spec, settle_channels, with_optics
from fluodecon_plugins.run._progress import Pace

NAMED = [replace(WIDEFIELD, name=name) for name in ("DAPI", "488", "Alexa 647")]
FAST = {"solver": "rl", "iterations": 2, "gain": 1, "offset": 0, "read_noise": 0}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blank(channels, voxel_um=(0.2, 0.08, 0.08), **metadata):
    zeros = np.zeros((len(channels), 4, 8, 8))
    return Image.from_array(zeros, channels=tuple(channels), voxel_um=voxel_um, **metadata)


def settled(image, registry, spec=None, **flags):
    spec = spec or load_spec(None, flags, registry=registry)
    return settle_channels(with_optics(image, spec), spec, registry, stored=image)


@pytest.mark.parametrize(
    ("flag", "typed", "stored"),
    [
        *(("voxel_um", text, [0.3, 0.1, 0.1]) for text in ("0.3x0.1x0.1", "0.3 × 0.1 × 0.1 µm")),
        *(("voxel_um", text, [0.3, 0.1, 0.1]) for text in ("0.3 .1 .1", "300;100;100nm")),
        ("voxel_um", "0.3um,100nm,100nm", [0.3, 0.1, 0.1]),
        ("emission_nm", "460 nm, Auto", [460, "auto"]),
        ("emission_nm", "[460, 520]", [460, 520]),
        ("voxel_um", np.array([0.3, 0.1, 0.1]), [0.3, 0.1, 0.1]),
        ("emission_nm", "0.52um", [520]),
        ("immersion_index", " Oil", 1.518),
        ("immersion_index", "dry", 1),
        ("medium", "ProLong Gold", 1.47),
        ("medium", "glycerol 80%", 1.45),
        ("medium", "1.38", 1.38),
        ("modality", "Spinning Disc,DIC,auto", ["spinning-disk", "transmitted", "auto"]),
        ("pinhole_au", "1", 1),
        ("pinhole_au", "1.0,0.8", [1, 0.8]),
    ],
)
def test_optics_as_people_type_them(flag, typed, stored, registry):
    spec = load_spec(None, {flag: typed}, registry=registry)
    assert spec.to_dict()["optics"] == {flag: stored}
    assert Spec.load(spec.to_dict(), registry=registry) == spec


def test_one_value_is_stored_as_the_first_release_stored_it(registry):
    flags = {"channel": "1", "time": "0", "scene": "2", "background": "9", "psf": "gaussian"}
    table = load_spec(None, flags | {"pinhole_au": "1"}, registry=registry).to_dict()
    single = [*map(table.get, ("channel", "time", "scene", "background")), table["optics"]]
    assert repr(single) == "[1, 0, 2, 9.0, {'pinhole_au': 1.0}]"
    assert table["psf"]["name"] == "gaussian"
    assert not {"per_channel", "microscope"} & table.keys()


@pytest.mark.parametrize(
    ("typed", "chosen"),
    [
        *((text, [0, 2]) for text in ("0,2", "2, 0", "0 2", "dapi,alexa647", [2, "DAPI"])),
        *((text, [1, 2]) for text in ("1-2", "1–2", "1..2", range(1, 3), "488,2")),
        ("all", [0, 1, 2]),
    ],
)
def test_channels_by_list_range_or_name(typed, chosen, registry):
    assert list(settled(blank(NAMED), registry, channel=typed)) == chosen


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"channel": "GFP"}, "no channel 'GFP'.*0 is 'DAPI'"),
        ({"channel": "1-3"}, "no channel 3"),
        *(({"time": text}, "as in 0-3") for text in ("0:3", "3-0", "-1", "1,000", "1.5", "")),
        ({"background": "100,30"}, "2 values, but the image has 3"),
        *(({"background": text}, "ambiguous") for text in ("1,000", "100,5;30,5;7")),
        ({"na": "high"}, "should be a number\\.$"),
        ({"pinhole_au": "0,8"}, "ambiguous"),
        ({"medium": "vectashild"}, "Did you mean 'vectashield'"),
        ({"medium": "1,45"}, "ambiguous"),
        ({"voxel_um": "0.1"}, "write 0.3,0.1,0.1"),
        ({"voxel_um": "0,3x0,1x0,1"}, "ambiguous"),
        ({"smooth": 2, "solver": "rl"}, "Leave --smooth out"),
    ],
)
def test_a_mistake_gets_the_right_advice(flags, message, registry):
    with pytest.raises(FluodeconError, match=message):
        settled(blank(NAMED), registry, **flags)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"voxel_um": "0.12,0.04"}, "not square.*--voxel-um 0.12,0.04,0.04"),
        ({"voxel_um": "0.04,0.04,0.12"}, "not square.*--voxel-um 0.12,0.04,0.04"),
        ({"background": "100,5"}, "for each of two channels"),
    ],
)
def test_a_likely_slip_is_questioned(flags, message, registry):
    with pytest.warns(FluodeconWarning, match=message):
        settled(blank(NAMED[:2]), registry, **flags)


def test_a_list_may_cover_only_the_chosen_channels(registry):
    setups = settled(blank(NAMED), registry, channel="0,2", emission_nm="auto,670")
    found = [(s.optics.emission_nm, s.sources["emission_nm"]) for s in setups.values()]
    assert found == [(520, "file"), (670, "spec")]


def test_each_channel_gets_its_own_psf_and_background(cli, tmp_path):
    data, psfs = stack((4, 2, 6, 24, 28)), {"a,1.npy": PSF, "b.npy": PSF**2}
    save(tmp_path / "in.ome.tif", data)
    for name, psf in psfs.items():
        np.save(name, psf)
    flags = ("--psf", "a,1.npy", "--psf", "b.npy", "--background", "10,12", "--time", "0,2-3")
    detector = ("--gain", 1, "--offset", 0, "--read-noise", 0)
    done = cli("run", "in.ome.tif", "-o", "out.ome.tif", *QUICK, *flags, *detector)
    assert done.returncode == 0, done.stderr
    for c, (psf, background) in enumerate(zip(psfs.values(), (10, 12), strict=True)):
        alone = deconvolve(data[2, c], psf, **FAST | {"iterations": 3}, background=background)
        assert difference(pixels("out.ome.tif")[1, c], alone.data) < 1e-5
    again = deconvolve("in.ome.tif", spec="out.ome.tif")
    np.testing.assert_allclose(again.data, pixels("out.ome.tif"), rtol=1e-4, atol=1e-3)
    same = deconvolve(data, list(psfs), spec="out.ome.tif", background=7, time=0)
    assert [chosen["background"] for chosen in same.spec.chosen] == [7, 7]


def test_one_value_replaces_a_list_and_options_reach_every_psf(registry):
    spec = load_spec(None, {"psf": "a.tif,auto,b.tif"}, ["psf.bead_um=0.1"], registry=registry)
    assert [getattr(psf, "bead_um", psf) for psf in spec.per_channel.psf] == [0.1, "auto", 0.1]
    single = Spec.load(spec, assignments=["psf=gaussian"], registry=registry)
    assert (single.psf.name, single.per_channel.psf) == ("gaussian", ())
    assert spec.replace(psf="gaussian") == single
    assert load_spec(None, {"psf": "beads, day 2.tif"}).psf.file.name == "beads, day 2.tif"


def test_no_repeated_flag_is_dropped_silently(cli, tmp_path):
    save(tmp_path / "in.ome.tif", stack((1, 3, 6, 24, 28)))
    (tmp_path / "a.toml").write_text("solver = 'Richardson-Lucy'\niterations = 9")
    (tmp_path / "b.toml").write_text("iterations = 1")
    twice = ("--spec", "a.toml", "--spec", "b.toml", "--channel", 0, "--channel", 2)
    done = cli("run", "in.ome.tif", "-o", "out.ome.tif", *twice, "--na", 1, "--na", 1.1)
    assert "--na is given 2 times" in done.stderr
    stored = spec_in("out.ome.tif")
    found = stored["solver"]["name"], stored["iterations"], stored["channel"], stored["optics"]
    assert found == ("rl", 1, [0, 2], {"na": 1.1})


def test_smooth_multiplies_the_weight_of_each_channel(capsys):
    data = np.repeat(stack()[0], 2, axis=0)
    result = deconvolve(data, PSF, iterations=8, smooth=["auto", 4], verbose=True)
    usual, smoother = (chosen["regularizer"]["weight"] for chosen in result.spec.chosen)
    assert smoother == pytest.approx(4 * usual)
    assert result.data[1].std() < result.data[0].std()
    assert "4 times the usual smoothing" in capsys.readouterr().out


def test_quick_outranks_a_spec_but_not_iterations(tmp_path):
    (tmp_path / "long.toml").write_text("iterations = 99")
    assert load_spec("long.toml", {"quick": True}).iterations <= 10
    assert load_spec("long.toml", {"quick": True, "iterations": 30}).iterations == 30
    assert load_spec("long.toml", {"quick": False}).iterations == 99


def test_the_medium_reaches_the_psf_from_python(tmp_path):
    oil = replace(WIDEFIELD, na=1.45, immersion_index=1.518)
    source = save(tmp_path / "in.ome.tif", channels=[oil])
    deep = {"name": "gibson-lanni", "depth_um": 5}
    records = fluodecon.run(source, "out.ome.tif", deep, medium="water", share="batch", **FAST)
    ((chosen,),) = records.values()
    assert chosen["optics"]["sample_index"] == 1.333
    told, matched = (deconvolve(source, deep | {"sample_index": n}, **FAST) for n in (1.333, 1.518))
    assert difference(pixels("out.ome.tif"), told.data) < 1e-5 < difference(matched.data, told.data)


def test_a_saved_microscope_fills_only_what_a_file_lacks(cli, registry):
    optics = ("--na", 1.4, "--immersion-index", "oil", "--voxel-um", "0.5,0.1,0.1")
    optics += ("--modality", "widefield", "--emission-nm", "460,610")
    assert cli("microscope", "-o", "lab.toml", *optics).returncode == 0
    image = blank([Channel(emission_nm=525), Channel()], (None, 0.065, 0.065))
    first, second = settled(image, registry, load_spec("lab.toml", {"na": 1.39})).values()
    assert (first.optics.emission_nm, second.optics.emission_nm) == (525, 610)
    assert (first.optics.voxel_um, first.optics.na) == ((0.5, 0.065, 0.065), 1.39)
    origins = [first.sources[key] for key in ("emission_nm", "immersion_index", "na")]
    assert origins == ["file", "microscope", "spec"]
    # A complete file needs none of the saved wavelengths, however many channels it has.
    assert len(settled(blank(NAMED), registry, load_spec("lab.toml"))) == 3

    with pytest.raises(MissingOptics) as other_objective:
        settled(blank([Channel(na=0.8)] * 2), registry, load_spec("lab.toml"))
    assert other_objective.value.missing == {"immersion_index": [0, 1]}


def test_the_question_gives_a_command_that_runs(cli, tmp_path):
    lens = {"modality": "widefield", "na": 1.4}
    channels = [Channel(name=name, **lens) for name in ("DAPI", "mine", "odd")]
    save(
        tmp_path / "my cell.ome.tif", stack((1, 3, 6, 24, 28)), channels, voxel_um=(None, 0.1, 0.1)
    )
    flags = ("-o", "out.ome.tif", "--emission-nm", "auto,600,auto", *QUICK)
    said = cli("run", "my cell.ome.tif", *flags).stderr
    (command,) = (line for line in said.splitlines() if line.startswith("  fluodecon run"))
    assert command.endswith("--voxel-um Z,0.1,0.1 --immersion-index oil --emission-nm 460,600,NM")
    assert "guesses" in said
    assert "'Z'" in cli(*shlex.split(command.replace("NM", "670"))[1:]).stderr.upper()
    done = cli(*shlex.split(command.replace("Z,", "0.2,").replace("NM", "670"))[1:])
    assert done.returncode == 0, done.stderr


def test_the_question_says_why_a_value_is_missing(registry):
    image = blank([replace(WIDEFIELD, na=None)], notes=("The file states two NAs.",))
    with pytest.raises(MissingOptics, match="Note: The file states two NAs"):
        settled(image, registry)


@pytest.mark.parametrize("command", ["", "run", "psf", "compare", "simulate", "info", "plugins"])
def test_help_shows_no_python_type(command, cli):
    said = cli(*command.split(), "--help").stdout
    assert "Usage" in said
    assert not [word for word in ("<bool>", "<list", "<str>", "<path>") if word in said.lower()]


def test_a_console_in_a_windows_code_page(monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    for arguments in (["plugins", "adaptive"], ["run", "--help"]):
        monkeypatch.setattr(sys, "argv", ["fluodecon", *arguments])
        with pytest.raises(SystemExit, match="0"):
            main()
    console.flush()
    said = console.buffer.getvalue().decode("cp1252")
    assert "beta" in said
    assert "µm" in said


def test_the_time_left_is_measured_or_absent():
    now = [0.0]
    pace, texts = Pace(100, lambda: now[0]), []
    pace.advance(20, skipped=True)
    for seconds in (300, 2, 2, 2):  # The first piece bears the survey.
        now[0] += seconds
        pace.advance(10)
        texts.append(pace.text())
    assert texts == ["30% done", "40% done", "50% done", "60% done, about 10 s left"]
    assert Pace(100).text() == ""
