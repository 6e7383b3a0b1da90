"""What was released keeps working. `released/COMMIT/` holds what that commit offered and wrote."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import released_surface
from run_support import difference, names_in, pixels, spec_in, stack

from fluodecon import Spec, read, write
from fluodecon.cli import main
from fluodecon.pipeline import survey
from fluodecon.plugin.parsing import marked

RELEASED = Path(__file__).parent / "released"
FIRST, SECOND = "505c2bc", "f3c8a85"
SURFACES = {
    r: json.loads((RELEASED / r / "surface.json").read_text("utf-8")) for r in (FIRST, SECOND)
}
#: The budget of the tiled runs, and the time at which their inputs were last changed.
MEMORY, CHANGED = "267400000B", 1_700_000_000
each_release = pytest.mark.parametrize("release", SURFACES)


@pytest.fixture(scope="module")
def now():
    return released_surface.surface(main.application())


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    shutil.unpack_archive(RELEASED / release / "files.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    for pattern in ("wide.ome.tif", "aberrated.ome.tif", "batch/*"):
        for path in tmp_path.glob(pattern):
            os.utime(path, (CHANGED, CHANGED))
    return tmp_path


def holds(whole, part):
    """Whether tables and lists have kept all that they had."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@each_release
def test_every_name_and_argument_is_still_there(release, now):
    assert SURFACES[release]["callables"].keys() - now["callables"].keys() == set()
    for name, then in SURFACES[release]["callables"].items():
        if then is None:
            continue
        arguments = now["callables"][name]
        by_place = [a[0] for a in then if a[1].startswith("POSITIONAL")]
        assert [a[0] for a in arguments[: len(by_place)]] == by_place, name
        assert {a[0] for a in then} <= {a[0] for a in arguments}, name
        assert {a[0] for a in arguments if a[2]} <= {a[0] for a in then if a[2]}, name


@each_release
def test_no_kind_asks_more_of_a_plugin(release, now):
    assert holds(now["abstract"], SURFACES[release]["abstract"])
    assert set(SURFACES[release]["hooks"]) <= set(now["hooks"])


@each_release
def test_every_flag_and_option_is_still_there(release, now):
    for table in ("flags", "options"):
        for name, then in SURFACES[release][table].items():
            assert set(then) <= set(now[table][name]), name


def test_a_spec_of_version_1_has_the_defaults_of_its_time():
    assert holds(Spec(version=1).to_dict(), SURFACES[FIRST]["default spec"])


def test_newer_options_say_what_version_1_gets(registry):
    """A stored spec spells out every option of its time, so it must leave no other to chance."""
    for entry in registry.entries():
        plugin = entry.plugin
        if (then := SURFACES[FIRST]["options"].get(f"{plugin.kind} {plugin.name}")) is not None:
            newer = plugin.model_fields.keys() - then.keys()
            assert newer == marked(plugin, "added", "added_3").keys(), plugin


@pytest.mark.parametrize(
    ("release", "spec", "source", "output", "flags"),
    [
        (FIRST, None, "small.ome.tif", "default.ome.tif", ()),
        (FIRST, None, "small.ome.tif", "sgp.ome.zarr", ()),
        (FIRST, None, "small.ome.tif", "cauchy.tif", ()),
        (FIRST, None, "small.ome.tif", "rl.ome.tif", ()),
        (FIRST, "rl.toml", "small.ome.tif", "rl.ome.tif", ("--time", 0)),
        (FIRST, None, "wide.ome.tif", "tiled.ome.tif", ("--memory", MEMORY)),
        (SECOND, None, "small.ome.tif", "default.ome.tif", ()),
        (SECOND, None, "small.ome.tif", "sgp.ome.zarr", ()),
        (SECOND, None, "small.ome.tif", "quick.tif", ()),
        (SECOND, "effort.toml", "small.ome.tif", "effort.ome.tif", ("--time", 0)),
        (SECOND, None, "aberrated.ome.tif", "fitted.ome.tif", ()),
        (SECOND, None, "wide.ome.tif", "tiled.ome.tif", ("--memory", MEMORY)),
        (SECOND, None, "batch/a.ome.tif", "shared/a.ome.tif", ()),
        (SECOND, None, "batch/b.ome.tif", "shared/b.ome.tif", ()),
    ],
)
def test_a_stored_spec_opens_whole_and_repeats_its_run(
    spec, source, output, flags, stored, cli, monkeypatch
):
    if not spec:  # An output needs no estimator: it holds the findings.
        monkeypatch.setattr(survey, "calibrated", lambda *_: pytest.fail("it surveyed again"))
    else:  # A bare spec asks for an estimate of the background, which may have got better.
        flags += ("--background", spec_in(output)["chosen"][0]["background"])
    then = tomllib.loads(Path(spec).read_text()) if spec else spec_in(output)
    assert holds(Spec.load(then).to_dict(), then)
    again = f"again-{Path(output).name}"
    done = cli("run", source, "-o", again, "--spec", spec or output, *flags)
    assert done.returncode == 0, done.stderr
    # Barzilai-Borwein steps magnify the rounding, which differs between processors.
    limit = 2e-2 if "sgp" in output else 2e-3
    assert difference(np.float32(pixels(again)), np.float32(pixels(output))) < limit


@each_release
def test_an_output_lends_only_its_spec_to_another_image(stored, cli):
    with read("small.ome.tif") as image:
        write("other.ome.tif", image.with_pixels(3 * stack(image.shape, seed=9)))
    assert (
        cli("run", "other.ome.tif", "-o", "b.ome.tif", "--spec", "default.ome.tif").returncode == 0
    )
    old, new = (
        spec_in(name)["chosen"][0]["likelihood"] for name in ("default.ome.tif", "b.ome.tif")
    )
    assert new["photons_per_unit"] < old["photons_per_unit"] / 2


@each_release
def test_an_interrupted_run_goes_on(release, stored, cli):
    done = cli("run", "wide.ome.tif", "-o", "resumed.ome.tif", "--memory", MEMORY)
    assert "Resumed: 1 of" in done.stdout, done.stdout + done.stderr
    # The first release surveys each time point, so the one that it had not begun is surveyed anew.
    begun = slice(1 if release == FIRST else None)
    assert difference(pixels("resumed.ome.tif")[begun], pixels("tiled.ome.tif")[begun]) < 2e-3
    assert pixels("resumed.ome.tif").std() == pytest.approx(pixels("tiled.ome.tif").std(), rel=0.1)
    assert not [name for name in names_in(stored) if name.startswith(".resumed")]


@pytest.mark.parametrize("release", [SECOND])
def test_a_run_that_was_interrupted_after_its_fit_goes_on(stored, cli, monkeypatch):
    monkeypatch.setattr(type(Spec().fit), "fit", lambda *_: pytest.fail("it fitted again"))
    assert cli("run", "aberrated.ome.tif", "-o", "surveyed.ome.tif").returncode == 0
    assert difference(pixels("surveyed.ome.tif"), pixels("fitted.ome.tif")) < 2e-3


@pytest.mark.parametrize("release", [SECOND])
def test_an_interrupted_batch_goes_on_with_its_findings(stored, cli):
    done = cli("run", "batch", "-o", "halfway", "--share", "batch")
    assert "by an earlier run" in done.stdout, done.stdout + done.stderr
    now, then = (spec_in(f"{folder}/b.ome.tif") for folder in ("halfway", "shared"))
    assert (now["version"], now["scale"]) == (2, "psf")
    for key in ("psf", "likelihood", "regularizer", "iterations"):
        assert holds(now["chosen"][0][key], then["chosen"][0][key]), key


@each_release
def test_a_released_output_lends_its_findings(stored, cli):
    done = cli("run", "small.ome.tif", "-o", "again.ome.tif", "--like", "default.ome.tif")
    assert done.returncode == 0, done.stderr
    assert difference(pixels("again.ome.tif"), pixels("default.ome.tif")) < 2e-3


@pytest.mark.parametrize("release", [SECOND])
def test_a_released_integer_output_asks_for_its_factor(stored, cli):
    flags = ("small.ome.tif", "-o", "again.ome.tif", "--like", "quick.tif")
    assert "writer.factor" in cli("run", *flags).stderr
    assert cli("run", *flags, "--set", "writer.factor=3").returncode == 0


@pytest.mark.parametrize(("release", "kinds"), [(FIRST, 17), (SECOND, 22)])
def test_generated_plugins_pass_their_own_tests(kinds, stored):
    folder = stored / "plugins"
    modules = [path.stem for path in folder.glob("fluodecon_*.py")]
    info = folder / "old-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: old\nVersion: 1\n")
    points = "".join(f"{module} = {module}\n" for module in modules)
    (info / "entry_points.txt").write_text(f"[fluodecon]\n{points}")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert len(modules) == kinds
    assert done.returncode == 0, done.stdout
