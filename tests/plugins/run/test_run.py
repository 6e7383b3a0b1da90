import os
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from run_support import (
    QUICK,
    VOXEL_UM,
    WIDEFIELD,
    budget_for,
    difference,
    names_in,
    pixels,
    psf_flags,
    save,
    spec_in,
    stack,
)

import fluodecon
from fluodecon import Channel, LazyArray
from fluodecon_plugins.run import _restoration

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX terminals and limits")


@pytest.fixture
def source(tmp_path):
    return save(tmp_path / "in.ome.tif")


@pytest.fixture
def output(tmp_path):
    return tmp_path / "out.ome.tif"


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(_restoration, "lead", lambda *_: pytest.fail("the work started"))


def apart(*arguments, **options):
    command = [sys.executable, "-m", "fluodecon", *map(str, arguments)]
    return subprocess.run(command, text=True, check=False, **options)


def test_every_volume_is_restored_in_its_place(cli, tmp_path, output):
    data = stack((3, 2, 6, 24, 28))
    channels = [replace(WIDEFIELD, name="green"), replace(WIDEFIELD, name="red", emission_nm=650)]
    source = save(tmp_path / "in.ome.tif", data, channels)
    flags = (*QUICK, "--background", 9, "--offset", 0)
    done = cli("run", source, "-o", output, *flags)
    assert done.returncode == 0, done.stderr
    result = fluodecon.read(output)
    assert (result.shape, result.data.dtype) == (data.shape, np.float32)
    assert (result.voxel_um, result.channels) == (VOXEL_UM, tuple(channels))
    for t, c in np.ndindex(3, 2):
        optics = {k: v for k, v in vars(channels[c]).items() if v and k != "name"}
        alone = fluodecon.deconvolve(
            data[t, c],
            solver="rl",
            iterations=3,
            background=9,
            offset=0,
            voxel_um=VOXEL_UM,
            **optics,
        )
        assert difference(result.data[t, c], alone.data) < 1e-5
    assert names_in(tmp_path) == ["in.ome.tif", "out.ome.tif"]

    part = tmp_path / "part.ome.tif"
    assert cli("run", source, "-o", part, *flags, "--time", 2, "--channel", 1).returncode == 0
    assert difference(pixels(part), result.data[2:, 1:]) < 1e-5
    assert fluodecon.read(part).channels == (channels[1],)


@pytest.mark.parametrize("name", ["first.ome.tif", "first.tif", "first.ome.zarr"])
def test_an_output_repeats_its_run(name, cli, source, tmp_path, output):
    first = tmp_path / name
    flags = ("--na", 1.1, "--gain", 2, "--offset", 4, "--read-noise", 1.5, "--iterations", 4)
    flags += ("--set", "likelihood=poisson-gaussian")
    assert cli("run", source, "-o", first, *flags).returncode == 0
    stored = spec_in(first)
    likelihood = stored["likelihood"]
    assert [likelihood[key] for key in ("photons_per_unit", "offset", "read_noise")] == [
        0.5,
        4,
        1.5,
    ]
    (chosen,) = stored["chosen"]
    assert (chosen["optics"]["na"], chosen["optics"]["emission_nm"]) == (1.1, 520)
    assert chosen["psf"]["name"] == "gibson-lanni"
    assert cli("run", source, "-o", output, "--spec", first).returncode == 0
    np.testing.assert_array_equal(pixels(output), pixels(first))


def test_the_summary_says_what_was_used_and_chosen(cli, source, tmp_path, output):
    spec = tmp_path / "spec.toml"
    spec.write_text("[optics]\nna = 0.9\nemission_nm = 600\n")
    command = ("run", source, "-o", output, "--spec", spec, "--na", 1.1, "--overwrite")
    plain, said = cli(*command).stdout, cli(*command, "--verbose").stdout
    assert re.search(r"restored +in \d+ iterations\n(.*\n)* +verdict", plain)
    assert not re.search("nesterov|likelihood|margin|weight|prior", plain)
    assert re.search(r"from file +widefield, immersion index 1.33, voxel 0.2×0.08×0.08", said)
    assert re.search(r"from spec +emission 600 nm\n +from flag +NA 1.1\n", said)
    (chosen,) = spec_in(output)["chosen"]
    assert f"iterations  {chosen['iterations']}; stopped because {chosen['reason']}" in said
    assert f"background {chosen['background']:.4g}, gain" in said
    assert f"smoothing   {chosen['regularizer']['name']}" in said
    assert "margin " + "×".join(map(str, chosen["margin"])) in said


def test_a_model_takes_options_without_being_named(cli, source, output):
    done = cli("run", source, "-o", output, *QUICK, "--set", "psf.sample_index=1.4")
    assert done.returncode == 0, done.stderr
    assert spec_in(output)["psf"].items() >= {"name": "gibson-lanni", "sample_index": 1.4}.items()


def test_all_missing_values_are_listed_at_once(cli, tmp_path, output):
    tifffile.imwrite(tmp_path / "bare.tif", stack()[0, 0])
    done = cli("run", tmp_path / "bare.tif", "-o", output, "--modality", "confocal")
    assert done.returncode == 1
    for flag in ("voxel-um", "na", "immersion-index", "emission-nm"):
        assert f"--{flag} " in done.stderr
    assert names_in(tmp_path) == ["bare.tif"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--na", "1.45"), "above the immersion index"),
        (("--na", "1,2"), "ambiguous"),
        (("--gain", "0,5"), "ambiguous"),
        (("--gain", "0"), "gain"),
        (("--voxel-um", "0,2,0,08,0,08"), "ambiguous"),
        (("--emission-nm", "500,600"), "has 1 channel"),
        (("--iterations", "0"), "iterations"),
        (("--solver", "sgpp"), "Did you mean 'sgp'"),
        (("--set", "backgrund=1"), "Did you mean 'background'"),
        (("--channel", "1"), "no channel 1"),
        (("--time", "4"), "no time 4"),
        (("--scene", "1"), "no scene 1"),
        (("--psf", "absent.tif"), "absent.tif"),
        (("--memory", "10MB"), "The smallest that works is --memory"),
        (("--set", "writer=ome-zarr"), ".ome.zarr"),
    ],
)
def test_mistakes_are_refused_before_the_work(flags, message, cli, source, output, no_work):
    done = cli("run", source, "-o", output, *flags)
    assert done.returncode == 1
    assert message in done.stderr
    assert names_in(source.parent) == [source.name]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o old.ome.tif", "--overwrite"),
        ("-o in.ome.tif --overwrite", "is the input"),
        ("-o link.ome.tif --overwrite", "is the input"),
        ("-o old.ome.tif --overwrite --psf old.ome.tif", "is the input"),
        ("-o absent/out.ome.tif", "no folder"),
        ("-o old.ome.tif/out", "old.ome.tif"),
        ("-o out.png", "End it with"),
        ("-o photos.zarr --overwrite", "not an image"),
        ("-o out.ome.tif --report old.ome.tif", "--overwrite"),
        ("-o out.ome.tif --report out.ome.tif", "of its own"),
        ("-o out --report out/in.ome.tif", "of its own"),
        ("-o out.ome.tif --report in.ome.tif --overwrite", "is the input"),
        ("-o out.ome.tif --report absent/r.html", "no folder"),
        ("-o out.ome.tif old.ome.tif", "Give a folder"),
    ],
)
def test_outputs_are_checked_before_the_work(flags, message, cli, source, monkeypatch, no_work):
    monkeypatch.chdir(source.parent)
    save(source.with_name("old.ome.tif"))
    save(source.with_name("photos.zarr") / "precious.ome.tif")
    os.link(source, "link.ome.tif")
    before = {path: path.is_file() and path.read_bytes() for path in source.parent.rglob("*")}
    done = cli("run", source.name, *flags.split())
    assert done.returncode == 1
    assert message in done.stderr
    assert {p: p.is_file() and p.read_bytes() for p in source.parent.rglob("*")} == before


def test_flags_as_people_type_them(cli, source, tmp_path, output):
    tidy = ("--modality", "widefield", "--psf", "born-wolf", "--voxel-um", "0.3,0.1,0.1", *QUICK)
    loose = ("--Modality", " Wide-Field", "--psf", "Born Wolf ", "--voxel_um", " 0.3, .1 ,0.1")
    loose += ("--solver", "RL", "--iterations", " 3 ", "--background", "Auto", "--gain", " AUTO")
    other = tmp_path / "résultat final.OME.TIF"
    assert cli("run", source, "-o", output, *tidy).returncode == 0
    assert cli("run", f"{source} ", "-o", f" {other}", *loose).returncode == 0
    np.testing.assert_array_equal(pixels(other), pixels(output))


@pytest.mark.parametrize("stages", [(), ("--set", "before=hot-pixels")])
def test_a_channel_that_is_not_fluorescence_is_copied(stages, cli, tmp_path, output):
    data = stack((2, 2, 6, 24, 28))
    data[0, 0, 2, 3, 4] = 65535
    source = save(tmp_path / "in.ome.tif", data, [Channel(modality="transmitted"), WIDEFIELD])
    said = cli("run", source, "-o", output, *QUICK, *stages).stdout
    assert "Channel 0 is not fluorescence, so it is copied through" in said
    np.testing.assert_array_equal(pixels(output)[:, 0], data[:, 0])
    assert difference(pixels(output)[:, 1], data[:, 1]) > 0.1


def test_one_modality_for_all_spares_a_transmitted_channel(cli, tmp_path, output):
    data = stack((1, 2, 6, 24, 28))
    channels = [Channel(modality="transmitted"), replace(WIDEFIELD, modality=None)]
    source = save(tmp_path / "in.ome.tif", data, channels)
    assert cli("run", source, "-o", output, *QUICK, "--modality", "widefield").returncode == 0
    np.testing.assert_array_equal(pixels(output)[:, 0], data[:, 0])


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        (("--voxel-um", "3,0.8,0.8"), "coarser than Nyquist"),
        (("--emission-nm", "1400"), "Emission at 1400 nm (from the flag) is implausible"),
        (("--excitation-nm", "600"), "implausible for one photon"),
    ],
)
def test_doubtful_optics_get_a_warning(flags, warning, cli, source, output):
    assert warning in cli("run", source, "-o", output, *QUICK, "--psf", "gaussian", *flags).stdout


def test_suspect_voxels_are_counted_over_all_time_points(cli, tmp_path, output):
    data = stack((2, 1, 6, 24, 28)).astype(np.float32)
    data[:, 0, 1, 1, :10] = [np.nan] * 4 + [np.inf] * 3 + [65535] * 2 + [-5]
    said = cli("run", save(tmp_path / "in.ome.tif", data), "-o", output, *QUICK).stdout
    for count in ("8 NaN", "6 infinite", "4 saturated", "2 negative"):
        assert f"{count} voxels" in said
    assert np.isfinite(pixels(output)).all()


def test_a_non_finite_result_names_the_volume_and_the_iteration(cli, monkeypatch, tmp_path, output):
    solver = type(fluodecon.Spec(solver="rl").solver)
    iterate, volumes = solver.iterate, []

    def failing(self, problem):
        volumes.append(problem)
        for n, state in enumerate(iterate(self, problem), start=1):
            bad = (len(volumes), n) == (3, 2)
            yield fluodecon.Iterate(state.estimate, state.model * np.nan) if bad else state

    monkeypatch.setattr(solver, "iterate", failing)
    earlier = save(output).read_bytes()
    source = save(tmp_path / "in.ome.tif", stack((2, 2, 6, 24, 28)))
    done = cli("run", source, "-o", output, "--overwrite", *QUICK, "--set", "judge=none")
    assert done.returncode == 1
    assert re.search(r"in.ome.tif: At time 0, channel 1: .*non-finite at iteration 2", done.stderr)
    assert len(volumes) == 3
    assert output.read_bytes() == earlier


@posix
@pytest.mark.parametrize(("name", "times"), [("o.ome.tif", 1), ("o.ome.tif", 2), ("o.zarr", 1)])
def test_a_full_disk_leaves_the_earlier_output(name, times, cli, tmp_path):
    import resource

    source = save(tmp_path / "in.ome.tif", stack((times, 1, 6, 48, 48)))
    command = ("run", source, "-o", tmp_path / name, "--overwrite", *psf_flags(tmp_path), *QUICK)
    assert cli(*command).returncode == 0
    earlier, names = pixels(tmp_path / name), names_in(tmp_path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    done = apart(
        *command,
        "--background=0",
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1])),
    )
    assert done.returncode == 1
    assert "Free some disk space" in done.stderr
    assert "Traceback" not in done.stderr
    np.testing.assert_array_equal(pixels(tmp_path / name), earlier)
    assert names_in(tmp_path) == names


def test_too_little_disk_is_found_before_the_work(cli, source, output, monkeypatch, no_work):
    import shutil

    usage = shutil.disk_usage(source)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    done = cli("run", source, "-o", output)
    assert done.returncode == 1
    assert "1kB is free" in done.stderr


def test_a_dry_run_reads_no_pixels_and_writes_nothing(cli, monkeypatch, tmp_path):
    source = save(tmp_path / "in.ome.tif", stack((3, 2, 6, 64, 128)))
    monkeypatch.setattr(LazyArray, "__getitem__", lambda *_: pytest.fail("pixels were read"))
    flags = (
        "--psf",
        "gaussian",
        *QUICK,
        "--memory",
        budget_for((6, 64, 128), 0.5, solver="rl", iterations=3),
    )
    done = cli("run", source, "-o", tmp_path / "out", "--dry-run", *flags)
    assert done.returncode == 0, done.stderr
    tiles = int(re.search(r"tiles +(\d+) \(", done.stdout)[1])
    assert tiles > 1
    assert f"Volumes: 6; tiles: {6 * tiles}; output: 1.18MB." in done.stdout
    assert re.search(r"memory +at most \d+MB", done.stdout)
    assert names_in(tmp_path) == [source.name]


def test_a_report_shows_each_channel(cli, tmp_path, output):
    source = save(tmp_path / "in.ome.tif", stack((2, 2, 6, 24, 28)))
    assert cli("run", source, "-o", output, *QUICK, "--report", tmp_path / "r.html").returncode == 0
    page = (tmp_path / "r.html").read_text()
    assert "dye 0" in page
    assert "dye 1" in page


@posix
def test_a_terminal_shows_the_phase_and_names_stay_text(tmp_path, output):
    import pty

    name = "[red]a[/b]\x1b[2J"
    source = save(tmp_path / "in.ome.zarr", channels=[replace(WIDEFIELD, name=name)])
    source = source.rename(tmp_path / "[bold]{x}.ome.zarr")
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "fluodecon", "run", source, "-o", output, *map(str, QUICK)]
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "300"}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=env) as run:
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError):
            while chunk := os.read(reader, 4096):
                shown += chunk
            raise OSError
    os.close(reader)
    assert run.returncode == 0
    assert re.search(rb"0:00:00.* starting", shown)
    assert b"left" not in shown
    assert b"[bold]{x}.ome.zarr" in shown
    assert rb"[red]a[/b]\x1b[2J" in shown
    assert b"\x1b[2J" not in shown


def test_a_plain_run_loads_no_library_that_it_does_not_need(source, output, tmp_path):
    code = "import atexit, sys; from fluodecon.cli.main import main; "
    code += "atexit.register(lambda: print(*sys.modules)); main()"
    flags = ("run", source, "-o", output, *psf_flags(tmp_path), "--iterations", 2)
    flags += ("--set", "screen=unrecorded,saturation,outliers,clipping")  # `faults` needs SciPy.
    said = subprocess.check_output([sys.executable, "-c", code, *map(str, flags)], text=True)
    heavy = {"dask", "distributed", "zarr", "matplotlib", "rich", "psutil"}
    heavy |= {"scipy.fft", "scipy.ndimage", "scipy.signal"}
    assert not heavy & set(said.splitlines()[-1].split())


def test_version(cli):
    assert re.fullmatch(r"fluodecon \d+\.\d+\S*\n", cli("--version").stdout)


@pytest.mark.parametrize("file", ["czi/CD_s_1_t_3_c_2_z_5.czi", "nd2/cluster.nd2"])
def test_a_vendor_file_needs_no_flag(file, cli, shared, output):
    source = shared / "vendor" / file
    assert cli("run", source, "-o", output, "--time", 0, "--channel", 0).returncode == 0
    before, after = fluodecon.read(source).data[0, 0], pixels(output)[0, 0]
    assert (after.shape, after.dtype) == (before.shape, np.float32)
    assert after.min() >= 0
    assert after.std() > before.std()
