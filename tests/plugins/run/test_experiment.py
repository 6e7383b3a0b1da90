"""Many files whose restored intensities can be compared."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from run_support import PSF, WIDEFIELD, difference, pixels, psf_flags, save, spec_in, stack
from scipy.ndimage import gaussian_filter

import fluodecon
from fluodecon import FluodeconError, FluodeconWarning, deconvolve
from fluodecon.pipeline import solve

FAST = ("--threads", 1, "--set", "max_iterations=8")
UINT16 = ("--set", "writer.dtype=uint16")


def dimmed(share, seed=0, shape=(1, 1, 6, 40, 40)):
    """The same specimen at another brightness, on the same background of 10."""
    light = stack(shape).astype(float).clip(10) - 10
    smooth = gaussian_filter(light, (0, 0, 0.7, 1, 1))
    return np.uint16(np.random.default_rng(seed).poisson(10 * share * smooth + 10))


@pytest.fixture
def experiment(tmp_path):
    for seed, (name, share) in enumerate({"blank": 0, "control": 1, "treated": 0.25}.items()):
        save(tmp_path / "in" / f"{name}.ome.tif", dimmed(share, seed))
    return tmp_path / "in"


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = (*psf_flags(tmp_path), *FAST)

    def run(*arguments, usual=True):
        done = cli("run", *arguments, *(flags if usual else ()))
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def light(path):
    return pixels(path).sum(dtype=float)


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("flags", [(), UINT16], ids=["float", "uint16"])
def test_a_quarter_as_bright_stays_so(flags, experiment, run, monkeypatch):
    solved, keep = [], solve._kept
    monkeypatch.setattr(solve, "_kept", lambda *a: solved.append(1) or keep(*a))
    said = run(experiment, "-o", "out", *flags)
    assert "intensities can be compared" in said
    assert "Resumed" not in said
    assert len(solved) == 3
    assert light("out/treated.ome.tif") / light("out/control.ome.tif") == pytest.approx(
        0.25, rel=0.03
    )
    assert abs(light("out/blank.ome.tif")) < 0.002 * light("out/control.ome.tif")


def test_the_order_of_the_files_changes_nothing(experiment, run):
    files = sorted(experiment.iterdir())
    run(*files, "-o", "forth")
    run(*files[::-1], "-o", "back")
    for path in files:
        np.testing.assert_array_equal(pixels(f"forth/{path.name}"), pixels(f"back/{path.name}"))


def test_the_summary_says_why_a_file_is_apart(experiment, run):
    save(experiment / "rounded.ome.tif", np.float32(dimmed(1)), voxel_um=(0.200001, 0.08, 0.08))
    save(experiment / "red.ome.tif", dimmed(1), [replace(WIDEFIELD, emission_nm=610)])
    said = run(experiment, "-o", "out", "--dry-run")
    first, second = (line for line in said.splitlines() if line.startswith("Group"))
    assert "rounded" in first
    assert "not comparable" in second
    assert "emission_nm is 610.0, not 520.0" in second
    assert "not comparable" in run(experiment, "-o", "out", "--dry-run", "--share", "channel")
    with pytest.warns(FluodeconWarning, match="not comparable"):
        fluodecon.run(experiment, "apart", "psf.npy", share="volume", iterations=1)


@pytest.mark.parametrize("flags", [(), UINT16], ids=["float", "uint16"])
def test_every_output_repeats_and_lends_its_findings(flags, experiment, run):
    run(experiment, "-o", "out", *flags)
    for name in ("blank", "control", "treated"):
        source, output = experiment / f"{name}.ome.tif", f"out/{name}.ome.tif"
        run(source, "-o", f"{name}1.ome.tif", "--spec", output, usual=False)
        run(source, "-o", f"{name}2.ome.tif", "--like", "out/treated.ome.tif", usual=False)
        for again in (f"{name}1.ome.tif", f"{name}2.ome.tif"):
            assert difference(np.float32(pixels(again)), np.float32(pixels(output))) < 1e-3


def test_a_later_file_is_restored_on_the_same_scale(experiment, run, tmp_path):
    run(experiment / "control.ome.tif", "-o", "first.ome.tif")
    later = save(tmp_path / "later.ome.tif", dimmed(0.5, seed=9))
    run(later, "-o", "second.ome.tif", "--like", "first.ome.tif", usual=False)
    assert light("second.ome.tif") / light("first.ome.tif") == pytest.approx(0.5, rel=0.03)
    for key in ("likelihood", "regularizer", "iterations"):
        assert (
            spec_in("second.ome.tif")["chosen"][0][key]
            == spec_in("first.ome.tif")["chosen"][0][key]
        )
    assert difference(deconvolve(later, like="first.ome.tif").data, pixels("second.ome.tif")) < 1e-4

    for source, name in ((experiment / "control.ome.tif", "a"), (later, "b")):  # As in a job array.
        run(source, "-o", f"{name}.ome.tif", "--like", "first.ome.tif", *UINT16, usual=False)
    assert light("b.ome.tif") / light("a.ome.tif") == pytest.approx(0.5, rel=0.03)


def test_findings_with_a_psf_array_serve_python_users():
    first = deconvolve(dimmed(1), PSF, max_iterations=8)
    second = deconvolve(dimmed(0.5, seed=3), like=first.findings)
    assert second.data.sum() / first.data.sum() == pytest.approx(0.5, rel=0.03)
    with pytest.raises(FluodeconError, match="takes the psf from"):
        deconvolve(dimmed(1), PSF**2, like=first.findings)


@pytest.mark.parametrize(
    ("file", "flags", "message"),
    [
        ({"channels": [replace(WIDEFIELD, na=1.0)]}, (), "na is 1.0, not 1.2"),
        ({"channels": [replace(WIDEFIELD, emission_nm=610)]}, (), "emission_nm is 610"),
        ({"voxel_um": (0.4, 0.08, 0.08)}, (), "voxel_um is (0.4"),
        ({"data": stack((1, 2, 6, 24, 28))}, (), "no findings for channel 1"),
        ({}, ("--smooth", 2), "takes the smooth from"),
        ({}, ("--gain", 2), "takes the likelihood from"),
    ],
)
def test_like_refuses_what_disagrees(file, flags, message, run, cli, tmp_path):
    """The NA is given to the first run, which must not hide that of a later file."""
    run(save(tmp_path / "a.ome.tif"), "-o", "first.ome.tif", "--na", 1.2)
    other = save(tmp_path / "b.ome.tif", **file)
    done = cli("run", other, "-o", "second.ome.tif", "--like", "first.ome.tif", *flags)
    assert done.returncode == 1
    assert message in " ".join(done.stderr.split())
    assert not (tmp_path / "second.ome.tif").exists()


def test_like_corrects_the_same_wrong_optics_again(run, cli, tmp_path):
    run(save(tmp_path / "a.ome.tif"), "-o", "first.ome.tif", "--na", 1.1)
    later = save(tmp_path / "b.ome.tif", stack(seed=1))
    run(later, "-o", "second.ome.tif", "--like", "first.ome.tif", "--background", 7, usual=False)
    record = spec_in("second.ome.tif")["chosen"][0]
    assert (record["optics"]["na"], record["background"]) == (1.1, 7)
    assert "holds no findings" in cli("run", later, "-o", "c.ome.tif", "--like", later).stderr


def test_each_channel_takes_its_own_values(run, tmp_path):
    source = save(tmp_path / "in.ome.tif", stack((1, 3, 6, 24, 28)))
    lists = ("--gain", "2,4,auto", "--background", "9,11,12", "--iterations", "2,5,3", "--quick")
    run(source, "-o", "out.ome.tif", *lists)
    chosen = spec_in("out.ome.tif")["chosen"]
    gains = [1 / entry["likelihood"]["photons_per_unit"] for entry in chosen]
    assert gains == pytest.approx([2, 4, 1], rel=0.25)
    assert [(e["background"], e["iterations"]) for e in chosen] == [(9, 2), (11, 5), (12, 3)]
    run(source, "-o", "again.ome.tif", "--spec", "out.ome.tif", "--gain", 3, usual=False)
    detectors = [entry["likelihood"] for entry in spec_in("again.ome.tif")["chosen"]]
    assert [1 / each["photons_per_unit"] for each in detectors] == pytest.approx([3] * 3)


@pytest.mark.parametrize("suffix", ["ome-tiff", "imagej"])
def test_each_channel_of_a_group_has_one_factor(suffix, run, tmp_path):
    for name, share in (("a", 1), ("b", 0.5)):
        data = np.concatenate([dimmed(share), dimmed(20 * share)], axis=1)
        save(tmp_path / "in" / f"{name}.ome.tif", data)
    run("in", "-o", "floats", "--set", f"writer={suffix}")
    run("in", "-o", "whole", "--set", f"writer={suffix}", *UINT16)
    floats, whole = (
        np.array([pixels(path) for path in sorted((tmp_path / name).iterdir())])
        for name in ("floats", "whole")
    )
    for c in range(2):
        factor = 32767 / floats[:, :, c].max()
        assert np.abs(whole[:, :, c] - factor * floats[:, :, c]).max() < 1


def test_the_table_has_a_row_for_each_volume(run, cli, tmp_path):
    data = stack((2, 2, 6, 24, 28))
    data[1, 1, 2, :2, :4] = 65535
    save(tmp_path / "=1+1.ome.tif", data, [replace(WIDEFIELD, name=n) for n in ("OCT4", "γ-H2AX")])
    (tmp_path / "broken.czi").write_text("no image")
    command = ("run", "=1+1.ome.tif", "broken.czi", "-o", "out", "--table", "rows.csv")
    assert cli(*command, *psf_flags(tmp_path), *FAST).returncode == 1
    *rows, failed = table(tmp_path / "rows.csv")
    assert [(row["time"], row["channel"]) for row in rows] == [
        ("0", "0"),
        ("0", "1"),
        ("1", "0"),
        ("1", "1"),
    ]
    assert failed["file"] == "broken.czi"
    assert failed["error"]
    assert (rows[0]["file"][0], rows[0]["file"][2:]) == (".", "=1+1.ome.tif")
    assert [row["channel_name"] for row in rows[2:]] == ["'OCT4", "γ-H2AX"]
    result = pixels(rows[0]["output"])
    for row in rows:
        place = int(row["time"]), int(row["channel"])
        measured = data[place][data[place] < 65535] - float(row["background"])
        assert float(row["light_in"]) == pytest.approx(measured.sum(), rel=1e-5)
        assert float(row["light_out"]) == pytest.approx(result[place].sum(), rel=1e-5)
        assert float(row["saturated_share"]) == pytest.approx(1 - measured.size / data[place].size)
        assert row["verdict"]
        assert (row["na"], row["gain_from"]) == ("1.2", "measured")

    cli(*command, *psf_flags(tmp_path), *FAST)  # The rows now come from the finished output.
    assert table(tmp_path / "rows.csv")[:-1] == rows


def test_a_table_replaces_nothing(experiment, cli, tmp_path):
    (tmp_path / "mine.csv").write_text("my own notes")
    for name, message in (("mine.csv", "exists"), ("rows.xlsx", ".csv")):
        done = cli("run", experiment, "-o", tmp_path / "out", "--table", tmp_path / name)
        assert done.returncode == 1
        assert message in done.stderr
    assert not (tmp_path / "out").exists()


def test_the_report_marks_the_odd_one_out(run, tmp_path):
    for seed, share in enumerate((1, 1.05, 0.95, 1, 0.2)):
        save(tmp_path / "in" / f"{'abcde'[seed]}.ome.tif", dimmed(share, seed))
    run("in", "-o", "out", "--report", "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    rows = page.partition('id="experiment"')[2].partition("</table>")[0].split("<tr>")[2:]
    assert ["<mark>" in row for row in rows] == [False] * 4 + [True]
    assert "deconvolved with the same settings" in page


def test_a_file_with_another_gain_is_named(experiment, run):
    for name in ("second", "third"):
        save(experiment / f"{name}.ome.tif", dimmed(1, seed=len(name)))
    assert "Warning" not in run(experiment, "-o", "alike")
    save(experiment / "amplified.ome.tif", 3 * dimmed(0.3, seed=7))
    (warning,) = (
        line for line in run(experiment, "-o", "out").splitlines() if "gain seems" in line
    )
    assert "amplified" in warning
    assert "not comparable" in warning
