import json
import os
import shlex
import subprocess
import sys

import numpy as np
import pytest

import fluodecon
import fluodecon.testing
from fluodecon.plugin.kinds.catalogue import KINDS
from fluodecon_plugins.commands._scaffold import kind_named, package_files, usage, write_files

TEMPLATES = [*KINDS, "command"]
# Offline, and beside the environment rather than in it.
PIP = ["-m", "pip", "install", "-q", "--no-index", "--no-deps", "--no-build-isolation", "--target"]
# Forks build the wheels, where pip would start and import the build backend twice for each.
BUILD = """
import multiprocessing, os, sys
import setuptools.command.bdist_wheel, setuptools.config.pyprojecttoml
from setuptools.build_meta import build_wheel
for folder in sys.argv[2:]:
    os.chdir(folder)
    fork = multiprocessing.Process(target=build_wheel, args=sys.argv[1:2])
    fork.start()
    fork.join()
"""


def python(site, *arguments):
    environment = os.environ | {"PYTHONPATH": str(site)}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=site.parent, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Where a `stranger` of every kind is installed, beside a plugin that fails to import."""
    root = tmp_path_factory.mktemp("strangers")
    site = root / "site"
    python(site, "-m", "fluodecon", "new-plugin", "scaling", "stranger", "-o", "scaling")
    others = [kind for kind in TEMPLATES if kind != "scaling"]
    for kind in others:
        write_files(root / kind, package_files(kind, "stranger"))
    broken = {"fluodecon_broken_step.py": "import a_missing_library"}
    write_files(root / "broken", package_files("step", "broken") | broken)
    python(site, "-c", BUILD, root / "wheels", *(root / name for name in [*others, "broken"]))
    python(site, *PIP, site, root / "scaling", *(root / "wheels").glob("*.whl"))
    python(site, "-m", "fluodecon", "simulate", "-o", "cell.ome.tif", "--shape", "8,32,32")
    return site


@pytest.fixture
def installed(site, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(site)
    monkeypatch.chdir(tmp_path)
    return site.parent / "cell.ome.tif"


def test_each_package_passes_its_own_test(site):
    done = python(site, "-m", "pytest", "-q", *(f"{kind}/tests" for kind in TEMPLATES))
    assert f"{2 * len(TEMPLATES)} passed" in done.stdout


def test_each_package_is_listed_and_the_broken_one_is_named(site):
    done = python(site, "-m", "fluodecon", "plugins", "stranger", "--json")
    listed = {plugin["kind"]: plugin["package"] for plugin in json.loads(done.stdout)}
    assert listed == {kind: f"fluodecon-stranger-{kind}" for kind in KINDS}
    assert "fluodecon-broken-step" in done.stderr
    assert "a_missing_library" in done.stderr


def test_the_unedited_scaling_restores_a_stack(installed, cli):
    flags = ["--solver", "sgp", "--set", "solver.scaling=stranger", "--background", "10"]
    done = cli("run", installed, "-o", "out.ome.tif", *flags)
    assert done.returncode == 0, done.stderr
    assert "a_missing_library" in done.stdout + done.stderr
    truth, raw, restored = (
        np.asarray(fluodecon.read(path).data, float)
        for path in (installed.with_name("cell.truth.ome.tif"), installed, "out.ome.tif")
    )
    assert np.linalg.norm(restored - truth) < 0.9 * np.linalg.norm(raw - 10 - truth)


@pytest.mark.parametrize("kind", TEMPLATES)
def test_the_suggested_command_works(kind, installed, cli, tmp_path):
    image = installed
    if kind == "reader":
        image = tmp_path / "stack.raw"
        image.write_bytes(b"stranger stack 2 3 4\n" + bytes(48))
    if usage(kind, "stranger").startswith("fluodecon."):
        names = {"fluodecon": fluodecon, "IMAGE": image, "PLUGIN": fluodecon.Spec().likelihood}
        exec(usage(kind, "stranger"), names)
        assert kind != "runner" or (tmp_path / "restored.ome.tif").exists()
        return
    _, *arguments = shlex.split(usage(kind, "stranger"))
    arguments += ["--set", "max_iterations=3"] * (arguments[0] == "run")
    arguments += ["--shape", "4,16,16"] * (arguments[0] == "simulate")
    done = cli(*(image if word == "IMAGE" else word for word in arguments))
    assert done.returncode == 0, done.stderr
    assert "-o" not in arguments or (tmp_path / arguments[arguments.index("-o") + 1]).exists()


@pytest.mark.parametrize(
    ("typed", "kind"),
    [("Scalings", "scaling"), ("PsfModel", "psf"), ("weight rule", "weight-rule")],
)
def test_a_kind_as_people_type_it(typed, kind):
    assert kind_named(typed) == kind


@pytest.mark.parametrize(
    ("kind", "name", "message"),
    [
        ("scalling", "mine", "Did you mean 'scaling'"),
        ("scaling", "3d", "a letter first"),
        ("scaling", "../up", "cannot name a plugin"),
        ("commands", "new_plugin", "already has a command 'new-plugin'"),
        ("command", "run", "already has a command 'run'"),
        ("command", "import", "cannot name a command"),
        ("scaling", "hessian", "already has a scaling 'hessian'"),
    ],
)
def test_a_bad_kind_or_name_writes_nothing(kind, name, message, cli, tmp_path):
    done = cli("new-plugin", kind, name, "-o", tmp_path / "new")
    assert done.returncode == 1
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_an_edited_package_is_never_overwritten(cli, tmp_path):
    folder = tmp_path / "my plugín"
    assert cli("new-plugin", "stage", "My_Stage", "-o", folder).returncode == 0
    module = folder / "fluodecon_my_stage_stage.py"
    assert 'name = "my-stage"' in module.read_text("utf-8")
    module.write_text("edited")
    assert "already holds" in cli("new-plugin", "stage", "my-stage", "-o", folder).stderr
    assert module.read_text() == "edited"


def test_the_unedited_fit_finds_the_width_of_a_bead(installed):
    optics = {"voxel_um": (0.2, 0.06, 0.06), "na": 1.2, "immersion_index": 1.33, "emission_nm": 520}
    registry = fluodecon.Registry()
    model = registry.create("psf", "stranger")
    bead = model.replace(broadening=1.4).compute(fluodecon.Optics(**optics), (15, 21, 21))
    sample = fluodecon.Sample(
        shape=bead.shape,
        optics=fluodecon.Optics(**optics),
        psf=bead,
        read=lambda region: 10 + 500 * bead[region],
        spread=lambda voxels: [(slice(None),) * 3],
    )
    counts = fluodecon.Counts(background=10)
    fitted = registry.create("fit", "stranger").fit(model, sample, counts, counts)
    assert fitted.model.broadening == pytest.approx(1.4)
