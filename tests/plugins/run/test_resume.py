import json
import math
import os
import signal

import numpy as np
import pytest
from run_support import (
    Gate,
    budget_for,
    corrected_scan,
    names_in,
    pixels,
    psf_flags,
    save,
    spec_in,
    stack,
)

from fluodecon.pipeline import solve
from fluodecon_plugins.run import _batch, _restoration
from fluodecon_plugins.run._memory import parse_size

SHAPE = (2, 1, 6, 48, 120)
MEMORY = budget_for(SHAPE[2:], 0.5, solver="rl")


@pytest.fixture
def command(tmp_path):
    """All but the solver. The iterations are the data's choice, which a resumed run must recall."""
    source = save(tmp_path / "in.ome.tif", stack(SHAPE))
    (tmp_path / "out").mkdir()
    return "run", source, *psf_flags(tmp_path), "--set", "max_iterations=9", "--memory", MEMORY


@pytest.fixture
def interrupt(monkeypatch):
    """`interrupt(n)` presses Ctrl-C once `n` more pieces are stored; `stored` lists them all."""
    keep, stored, limit = solve._kept, [], [math.inf]

    def counted(volume, tile, *values):
        if len(stored) >= limit[0]:
            limit[0] = math.inf
            raise KeyboardInterrupt
        stored.append((volume.t, tile))
        return keep(volume, tile, *values)

    def after(count):
        limit[0] = len(stored) + count

    monkeypatch.setattr(solve, "_kept", counted)
    after.stored = stored
    return after


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("name", "ending"), [("SIGKILL", "ome.tif"), ("SIGINT", "ome.zarr"), ("SIGTERM", "ome.tif")]
)
def test_a_killed_run_goes_on_where_it_stopped(name, ending, command, cli, tmp_path):
    reference, output = tmp_path / "reference.ome.tif", tmp_path / "out" / f"out.{ending}"
    assert cli(*command, "--solver", "rl", "-o", reference).returncode == 0
    tiles = math.prod(spec_in(reference)["chosen"][0]["tiles"])
    earlier = pixels(save(output))
    gate = Gate(tmp_path / "plugin")
    again = (*command, "--solver", "gated", "-o", output, "--overwrite")

    gate.reset(hang_after=tiles + 1)
    run = gate.start(*again, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    try:
        gate.stuck(run)
    finally:
        run.send_signal(getattr(signal, name))
    _, errors = run.communicate()
    assert run.returncode != 0
    assert "Traceback" not in errors
    assert name == "SIGKILL" or "same command" in errors
    assert [n for n in names_in(output.parent) if not n.startswith(".")] == [output.name]
    np.testing.assert_array_equal(pixels(output), earlier)

    gate.reset()
    run = gate.start(*again)
    said, errors = run.communicate()
    assert run.returncode == 0, errors
    assert f"{tiles + 1} of {2 * tiles} pieces" in said
    assert len(gate.pieces) == tiles - 1
    np.testing.assert_array_equal(pixels(output), pixels(reference))
    assert names_in(output.parent) == [output.name]


def test_stages_after_the_solver_work_on_resumed_tiles(cli, interrupt, tmp_path):
    command = ("run", *corrected_scan(tmp_path), "-o")
    whole, resumed = tmp_path / "whole.ome.tif", tmp_path / "resumed.ome.tif"
    assert cli(*command, whole).returncode == 0
    interrupt(3)
    assert cli(*command, resumed).returncode == 130
    assert "3 of " in cli(*command, resumed).stdout
    assert pixels(whole).shape[-1] > SHAPE[-1]
    np.testing.assert_array_equal(pixels(resumed), pixels(whole))


def other_pixels(source, keep_time):
    before = source.stat()
    save(source, stack(SHAPE, seed=5))
    if keep_time:
        os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert source.stat().st_size == before.st_size


def other_format(state):
    manifest = json.loads((state / "state.json").read_text())
    assert manifest["format"] == 1
    (state / "state.json").write_text(json.dumps({**manifest, "format": 2}))


@pytest.mark.parametrize(
    "change", ["spec", "psf", "input", "disguised input", "budget", "format", "damage"]
)
def test_a_change_is_never_mixed_in(change, command, cli, interrupt, tmp_path):
    output, fresh = tmp_path / "out" / "out.ome.tif", tmp_path / "fresh.ome.tif"
    command = (*command, "--solver", "rl")
    interrupt(2)
    assert cli(*command, "-o", output).returncode == 130
    (state,) = output.parent.iterdir()
    if change == "spec":
        command += ("--background", 3)
    elif change == "psf":
        np.save(tmp_path / "psf.npy", np.load(tmp_path / "psf.npy") ** 2)
    elif change == "budget":
        command += ("--memory", budget_for(SHAPE[2:], 0.8, solver="rl"))
    elif change == "format":
        other_format(state)
    elif change == "damage":
        for piece in state.rglob("*.npy"):
            piece.write_bytes(piece.read_bytes()[:-100])
    else:
        other_pixels(command[1], keep_time=change != "input")
    done = cli(*command, "-o", output)
    assert "Resumed" not in done.stdout
    assert change in ("disguised input", "damage") or "was not resumed" in done.stdout
    assert cli(*command, "-o", fresh).returncode == 0
    np.testing.assert_array_equal(pixels(output), pixels(fresh))


def test_the_tiles_stay_when_the_free_memory_changes(
    command, cli, interrupt, monkeypatch, tmp_path
):
    command = (*command[:-2], "--solver", "rl", "-o", tmp_path / "out.ome.tif")
    monkeypatch.setattr(_batch, "free_memory", lambda: int(parse_size(MEMORY) / 0.7))
    interrupt(2)
    assert cli(*command).returncode == 130
    monkeypatch.setattr(_batch, "free_memory", lambda: 10**11)
    assert "Resumed: 2 of" in cli(*command).stdout
    assert len(set(interrupt.stored)) == len(interrupt.stored)


@pytest.mark.parametrize("flags", [(), ("--overwrite",)])
def test_a_batch_keeps_its_finished_outputs(flags, cli, interrupt, tmp_path):
    sources = [save(tmp_path / f"{name}.ome.tif") for name in "abc"]
    command = ("run", *sources, "-o", tmp_path / "out", *psf_flags(tmp_path), "--solver", "rl")
    interrupt(2)
    assert cli(*command, *flags).returncode == 130
    done = cli(*command, *flags)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("by an earlier run") == 2
    assert len(interrupt.stored) == 3
    assert names_in(tmp_path / "out") == [source.name for source in sources]
    assert cli(*command).stdout.count("by an earlier run") == 3
    assert len(interrupt.stored) == 3
    assert "--overwrite" in cli(*command, "--background", 1).stderr


def test_two_runs_never_share_an_output(command, cli, monkeypatch, tmp_path):
    pytest.importorskip("fcntl")
    command = (*command, "--solver", "rl", "-o", tmp_path / "out.ome.tif")
    follow, second = _restoration.solve_tile, []

    def meanwhile(*arguments):
        monkeypatch.setattr(_restoration, "solve_tile", follow)
        second.append(cli(*command, "--background", 0))
        return follow(*arguments)

    monkeypatch.setattr(_restoration, "solve_tile", meanwhile)
    assert cli(*command).returncode == 0
    assert "Another run is writing" in second[0].stderr
