from pathlib import Path

import numpy as np
import pytest
import tifffile
from run_support import QUICK, difference, names_in, pixels, psf_flags, save, spec_in, stack

from fluodecon.pipeline import scene
from fluodecon_plugins.run import _budget
from fluodecon_plugins.run._naming import Namer


def with_scenes(path, names):
    with tifffile.TiffWriter(path, ome=True) as tiff:
        for n, name in enumerate(names):
            metadata = {"axes": "ZYX", "Name": name}
            tiff.write(stack(seed=n)[0, 0], photometric="minisblack", metadata=metadata)
    return path


def test_bad_files_do_not_stop_a_folder(cli, tmp_path):
    folder, out = tmp_path / "données du jour", tmp_path / "new" / "out"
    whole = save(folder / "b.ome.tif").read_bytes()
    save(folder / "z.ome.zarr")
    save(folder / "blank.ome.tif", stack() * np.nan)
    (folder / "a.tif").write_bytes(whole[: len(whole) // 2])
    (folder / "foreign.czi").write_text("no image")
    (folder / "notes.txt").write_text("no image either")
    (folder / "._b.ome.tif").write_text("what macOS leaves")
    command = ("run", folder, "-o", out, *psf_flags(folder), *QUICK)
    done = cli(*command)
    assert done.returncode == 1
    table = done.stdout[done.stdout.index("Status") :].splitlines()[1:-1]
    table = [row for row in table if not row.startswith("Warning")]
    statuses = {Path(row[9:].split("  ")[0]).name: row.split()[0] for row in table}
    assert statuses == {
        "notes.txt": "skipped",
        **dict.fromkeys(["b.ome.tif", "z.ome.zarr"], "done"),
        **dict.fromkeys(["a.tif", "blank.ome.tif", "foreign.czi"], "FAILED"),
    }
    assert "Channel 0 'dye 0'" not in done.stdout
    assert sorted(path.name for path in out.glob("[!.]*")) == ["b.ome.tif", "z.ome.tif"]

    for name in ("a.tif", "blank.ome.tif", "foreign.czi"):
        save(tmp_path / "mended.ome.tif").replace(folder / name)
    done = cli(*command)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("by an earlier run") == 2
    assert len(names_in(out)) == 5


def test_a_plugin_that_crashes_on_one_file_does_not_stop_the_rest(cli, monkeypatch, tmp_path):
    fit = _budget.fit_tiling
    monkeypatch.setattr(_budget, "fit_tiling", lambda *a: fit(*a) if a[2][0] == 6 else 1 / 0)
    sources = save(tmp_path / "a.ome.tif", stack((1, 1, 5, 9, 9))), save(tmp_path / "b.ome.tif")
    done = cli("run", *sources, "-o", tmp_path / "out", *QUICK)
    assert done.returncode == 1
    assert "ZeroDivisionError" in done.stdout
    assert (tmp_path / "out" / "b.ome.tif").exists()


def test_no_two_inputs_get_one_name():
    typed = ["a/x.czi", "a/x.nd2", "b/x.czi", "c/b/x.czi", "a/X.ome.tif", "a/x.tif", "a/b_x_czi.dv"]
    typed += ["é.czi", "e\u0301.czi", "y.v2.czi", "1.5", "n" * 250 + "1.dv", "n" * 250 + "2.dv"]
    paths = [Path(text) for text in typed]
    namer = Namer(paths, ".ome.tif")
    names = [namer.name(path, None) for path in paths]
    assert len({name.lower() for name in names}) == len(paths)
    assert names[:3] == ["a_x_czi.ome.tif", "a_x_nd2.ome.tif", "b_x_czi.ome.tif"]
    assert {"y.v2.ome.tif", "1.5.ome.tif"} < set(names)
    assert max(len(name.encode()) for name in names) < 255


def test_each_scene_gets_a_file_whose_name_is_only_text(cli, tmp_path):
    source = with_scenes(tmp_path / "plate.ome.tif", ["../../up", "a:b*<c>", "a:b*<c>"])
    flags = (*psf_flags(tmp_path), *QUICK)
    refused = cli("run", source, "-o", tmp_path / "one.ome.tif", *flags)
    assert "3 scenes" in refused.stderr
    assert "--scene" in refused.stderr

    assert cli("run", source, "-o", tmp_path / "out", *flags).returncode == 0
    names = ["plate_s0_up.ome.tif", "plate_s1_a-b-c.ome.tif", "plate_s2_a-b-c.ome.tif"]
    assert names_in(tmp_path / "out") == names
    second, again = tmp_path / "out" / names[1], tmp_path / "again.ome.tif"
    assert spec_in(second)["scene"] == 1
    assert cli("run", source, "-o", again, "--spec", second).returncode == 0
    np.testing.assert_array_equal(pixels(again), pixels(second))
    assert difference(pixels(second), pixels(tmp_path / "out" / names[2])) > 0.5


def test_a_batch_makes_each_psf_once(cli, monkeypatch, tmp_path):
    made, make = [], scene.kernel_from_model
    monkeypatch.setattr(scene, "kernel_from_model", lambda *a: made.append(a) or make(*a))
    sources = [save(tmp_path / f"{name}.ome.tif", stack((2, 2, 4, 16, 16))) for name in "abc"]
    assert cli("run", *sources, "-o", tmp_path / "out", *QUICK).returncode == 0
    assert len(made) == 2


def test_the_writer_names_the_files_of_a_folder(cli, tmp_path):
    source = save(tmp_path / "a.ome.tif")
    done = cli("run", source, "-o", f"{tmp_path}/v1.2/", "--set", "writer=ome-zarr", *QUICK)
    assert done.returncode == 0, done.stderr
    assert names_in(tmp_path / "v1.2") == ["a.ome.zarr"]


@pytest.mark.parametrize("inputs", [["."], ["a.ome.tif", "b.ome.tif"]])
def test_a_batch_never_replaces_its_inputs(inputs, cli, tmp_path):
    before = [save(tmp_path / f"{name}.ome.tif").read_bytes() for name in "ab"]
    done = cli("run", *(tmp_path / name for name in inputs), "-o", tmp_path, "--overwrite", *QUICK)
    assert done.returncode == 1
    assert "input" in done.stderr
    assert [(tmp_path / name).read_bytes() for name in names_in(tmp_path)] == before
