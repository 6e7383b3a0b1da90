"""A real scheduler and two workers, each a process of its own, on 127.0.0.1."""

import json
import socket
import subprocess
import sys
import time

import pytest
from run_support import (
    Gate,
    budget_for,
    corrected_scan,
    difference,
    names_in,
    pixels,
    psf_flags,
    save,
    spec_in,
    stack,
)

SHAPE = (2, 1, 6, 48, 120)
LOOPBACK = "127.0.0.1"


class Cluster:
    def __init__(self, folder):
        self.folder, self.gate, self.processes = folder, Gate(folder / "plugin"), {}

    def start(self):
        from distributed import Client

        file = self.folder / "scheduler.json"
        self._dask("scheduler", "--port", 0, "--scheduler-file", file)
        deadline = time.monotonic() + 120
        while not (file.exists() and file.read_text().strip().endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)

    def add_workers(self, count, with_plugin=True):
        wanted = len(self.client.nthreads()) + count
        options = ("--nthreads", 1, "--no-nanny", "--local-directory", self.folder)
        started = [
            self._dask("worker", self.address, *options, with_plugin=with_plugin)
            for _ in range(count)
        ]
        self.client.wait_for_workers(wanted, timeout=120)
        return started

    def end(self, pid):
        process = self.processes.pop(pid)
        process.kill()
        process.wait()

    def _dask(self, *arguments, with_plugin=True):
        quiet = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *map(str, arguments), *quiet],
            env=self.gate.env if with_plugin else None,
            cwd=self.folder,
            stderr=subprocess.DEVNULL,
        )
        self.processes[process.pid] = process
        return process.pid


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.start()
        with cluster.client:
            yield cluster
    finally:
        for pid in list(cluster.processes):
            cluster.end(pid)


@pytest.fixture
def cluster(running):
    running.add_workers(2 - len(running.client.nthreads()))
    running.gate.reset()
    return running


@pytest.fixture
def command(tmp_path):
    source = save(tmp_path / "in.ome.tif", stack(SHAPE))
    memory = budget_for(SHAPE[2:], 0.5, solver="rl")
    return "run", source, *psf_flags(tmp_path), "--set", "max_iterations=9", "--memory", memory


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("ending", ["ome.tif", "ome.zarr"])
def test_a_cluster_gives_the_local_result(ending, killed, cluster, command, cli, tmp_path):
    local, remote = tmp_path / f"local.{ending}", tmp_path / "out" / f"remote.{ending}"
    remote.parent.mkdir()
    assert cli(*command, "--solver", "rl", "-o", local).returncode == 0
    gate, processes = cluster.gate, set(cluster.processes)
    gate.reset(hang_after=3 if killed else None)
    run = gate.start(*command, "--solver", "gated", "-o", remote, "--scheduler", cluster.address)
    try:
        if killed:
            cluster.end(gate.stuck(run))
        _, errors = run.communicate(timeout=200)
    finally:
        run.kill()
    assert run.returncode == 0, errors
    assert set(gate.pieces) <= processes
    assert len(set(gate.pieces)) == 2
    assert difference(pixels(remote), pixels(local)) < 1e-3
    assert names_in(remote.parent) == [remote.name]


def test_stages_after_the_solver_work_on_a_clusters_tiles(cluster, cli, tmp_path):
    command = ("run", *corrected_scan(tmp_path))
    local, remote = tmp_path / "local.ome.tif", tmp_path / "remote.ome.zarr"
    assert cli(*command, "-o", local).returncode == 0
    done = cli(*command, "-o", remote, "--scheduler", cluster.address)
    assert done.returncode == 0, done.stderr
    assert "tiles" in spec_in(local)["chosen"][0]
    assert difference(pixels(remote), pixels(local)) < 1e-3


def test_a_batch_on_a_cluster_outlives_a_bad_file(cluster, cli, tmp_path):
    sources = [save(tmp_path / f"{name}.ome.tif", stack(seed=n)) for n, name in enumerate("ab")]
    blank = save(tmp_path / "blank.ome.tif", stack() * float("nan"))
    flags = ("--psf", "gaussian", "--set", "before=hot-pixels", "--iterations", 3)
    remote = ("--scheduler", cluster.address, "--report", tmp_path / "report.html")
    done = cli("run", blank, *sources, "-o", tmp_path / "remote", *flags, *remote)
    assert "2 done, 1 failed" in done.stdout, done.stdout
    assert "blank.ome.tif: Every voxel is NaN" in done.stderr
    assert "dye 0" in (tmp_path / "report.html").read_text()
    assert cli("run", *sources, "-o", tmp_path / "local", *flags).returncode == 0
    for source in sources:
        found, wanted = (pixels(tmp_path / side / source.name) for side in ("remote", "local"))
        assert difference(found, wanted) < 1e-3


def test_a_worker_that_lacks_a_plugin_is_named(running, command, tmp_path):
    (pid,) = running.add_workers(1, with_plugin=False)
    output = tmp_path / "out.ome.tif"
    try:
        flags = ("--solver", "gated", "-o", output, "--scheduler", running.address)
        run = running.gate.start(*command, *flags)
        _, errors = run.communicate(timeout=200)
    finally:
        running.end(pid)
    assert run.returncode == 1
    assert f"worker at tcp://{LOOPBACK}" in errors
    assert "lacks the solver plugin 'gated'" in errors
    assert "Traceback" not in errors
    assert not output.exists()


def test_a_scheduler_that_is_not_there_is_explained(command, cli, monkeypatch, tmp_path):
    monkeypatch.setattr("fluodecon_plugins.cluster.dask._CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
        done = cli(*command, "-o", tmp_path / "out.ome.tif", "--scheduler", address)
    assert done.returncode == 1
    assert f"Cannot reach a Dask scheduler at '{address}'" in done.stderr
