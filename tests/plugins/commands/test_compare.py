import csv
import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
from small_problems import gaussian_psf, small_stack

import fluodecon
from fluodecon_plugins.commands._comparison import write_csv

GIVEN = ("image.tif", "-o", "out", "--psf", "psf.tif", "--background", 3)


@pytest.fixture(autouse=True)
def stack(registry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stack = small_stack(registry, shape=(8, 24, 24))
    volumes = {"image": stack.image, "truth": stack.truth, "psf": gaussian_psf().astype("f4")}
    for name, volume in volumes.items():
        tifffile.imwrite(f"{name}.tif", volume)
    return stack


def rows(name):
    return list(csv.DictReader(io.StringIO(Path("out", name).read_text(encoding="utf-8"))))


def test_its_figures_are_those_of_separate_runs(cli, stack):
    Path("mine.toml").write_text('[solver]\nname = "sgp"\nstep = "bb1"\n')
    flags = ("--solver", "rl", "--truth", "truth.tif", "--iterations", 4)
    done = cli("compare", *GIVEN, "mine.toml", *flags)
    assert done.returncode == 0, done.stderr
    raw, *summary = rows("summary.csv")
    assert float(raw["error"]) == pytest.approx(
        np.linalg.norm(stack.image - 3 - stack.truth) / np.linalg.norm(stack.truth), rel=1e-4
    )
    solvers = {"mine": {"name": "sgp", "step": "bb1"}, "rl": "rl"}
    for row, (name, solver) in zip(summary, solvers.items(), strict=True):
        alone = fluodecon.deconvolve(
            stack.image, gaussian_psf(), solver=solver, background=3, iterations=4
        )
        history = [line for line in rows("history.csv") if line["name"] == name]
        assert [float(line["objective"]) for line in history] == pytest.approx(
            [line["objective"] for line in alone.history], rel=1e-3
        )
        for key, measure in {"error": fluodecon.relative_error, "ftr": fluodecon.ftr}.items():
            assert row[key] == history[-1][key]
            assert float(row[key]) == pytest.approx(measure(alone.data, stack.truth), rel=1e-3)
    assert Path("out/table.txt").read_text() in done.stdout
    assert {row["name"] for row in rows("ftr.csv")} == set(solvers)
    assert all(Path("out", n).read_bytes()[1:4] == b"PNG" for n in ("curves.png", "ftr.png"))


def test_vary_crosses_its_values_and_an_earlier_comparison_is_kept(cli):
    Path("out").mkdir()
    Path("out/ftr.csv").write_text("earlier")
    flags = ("--set", "solver=rl", "--vary", "solver.start=flat, image", "--vary", "iterations=1,2")
    assert "--overwrite" in cli("compare", *GIVEN, *flags).stderr
    assert Path("out/ftr.csv").read_text() == "earlier"
    assert cli("compare", *GIVEN, *flags, "--overwrite").returncode == 0
    assert [(row["name"], row["iterations"]) for row in rows("summary.csv")] == [
        (f"solver.start={start} iterations={n}", n) for start in ("flat", "image") for n in "12"
    ]
    assert "error" not in rows("history.csv")[0]
    assert not Path("out/ftr.csv").exists()


def test_names_stay_text_and_stay_apart(cli):
    for name in ("=1+1", "_$^$"):
        Path(f"{name}.toml").write_text('solver = "rl"\niterations = 1')
    assert cli("compare", *GIVEN, "=1+1.toml", "_$^$.toml", "_$^$.toml").returncode == 0
    assert [row["name"] for row in rows("summary.csv")] == ["'=1+1", "_$^$", "_$^$ (3)"]


def test_only_text_is_escaped_in_a_csv():
    Path("out").mkdir()
    write_csv(Path("out/a.csv"), [{"name": n, "ftr": -0.5} for n in (" @a", "-b", "c;+d", "é,e")])
    assert [row["name"] for row in rows("a.csv")] == ["' @a", "'-b", "c;'+d", "é,e"]
    assert rows("a.csv")[0]["ftr"] == "-0.5"


def test_a_spec_that_diverges_does_not_lose_the_others(cli):
    tifffile.imwrite("psf.tif", np.pad(np.float32([[[1, 1.1, 1]]]), 2))
    Path("wild.toml").write_text('solver = "neumann"\niterations = 900')
    done = cli(
        "compare",
        *GIVEN,
        "wild.toml",
        "--solver",
        "rl",
        "--truth",
        "truth.tif",
        "--set",
        "psf.axes=ZYX",
    )
    assert done.returncode == 1
    assert "1 of 2 failed. In 'wild'" in done.stderr
    _, wild, tame = rows("summary.csv")
    assert "non-finite" in wild["stopped_because"]
    assert float(tame["error"]) < 1


def test_the_truth_is_cropped_with_the_input(cli, stack):
    crop = 'before=[{name = "crop", x = [4, 20]}]'
    flags = ("--solver", "rl", "--iterations", 1, "--truth", "truth.tif", "--set", crop)
    assert cli("compare", *GIVEN, *flags).returncode == 0
    expected = fluodecon.relative_error(stack.image[..., 4:20] - 3, stack.truth[..., 4:20])
    assert float(rows("summary.csv")[0]["error"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "nothing to compare"),
        (("--solver", "rl,spg"), "In 'spg'"),
        (("absent.toml",), "absent.toml"),
        (("--vary", "solver"), "KEY=A,B"),
        (("--vary", "regularizer.weight=0,01"), "decimals"),
        (("--solver", "rl", "--truth", "psf.tif"), "truth of this input"),
        (("--solver", "rl", "--axes", "CYX"), "--channel (0 to 7)"),
    ],
)
def test_a_mistake_is_explained_before_anything_runs(cli, flags, cause):
    done = cli("compare", *GIVEN, *flags)
    assert done.returncode == 1
    assert cause in done.stderr
    assert not Path("out").exists()
