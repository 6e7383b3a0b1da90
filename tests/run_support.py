"""Small stacks, and ways to run and to interrupt `fluodecon run` on them."""

import os
import subprocess
import sys
import time
import tomllib
from dataclasses import replace

import numpy as np
from scipy.signal import fftconvolve

import fluodecon
from fluodecon import Channel, Image, Registry, Spec
from fluodecon.files.output import write
from fluodecon.files.reading import stored_spec
from fluodecon_plugins.run._budget import PROCESS_BYTES, fit_tiling, peak_bytes

VOXEL_UM = (0.2, 0.08, 0.08)
WIDEFIELD = Channel(modality="widefield", na=1.2, immersion_index=1.33, emission_nm=520)
QUICK = ("--solver", "rl", "--iterations", 3)

_z, _y, _x = np.ogrid[-2:3, -4:5, -4:5]
PSF = np.exp(-(_z**2) / 2 - (_y**2 + _x**2) / 4 + 0.1 * _x).astype(np.float32)
PSF /= PSF.sum()


def specimen(shape, seed=0):
    """ZYX spots on a haze that brightens along X, and their image on a background of 10."""
    rng = np.random.default_rng(seed)
    padded = [n + k - 1 for n, k in zip(shape, PSF.shape, strict=True)]
    scene = (rng.random(padded) < 0.01) * 2000.0 + np.linspace(0, 60, padded[2])
    image = rng.poisson(fftconvolve(scene, PSF, "valid").clip(0) + 10)
    return scene[2:-2, 4:-4, 4:-4], image.astype(np.uint16)


def stack(shape=(1, 1, 6, 24, 28), seed=0):
    volumes = [specimen(shape[2:], seed + n)[1] for n in range(shape[0] * shape[1])]
    return np.reshape(volumes, shape)


def save(path, data=None, channels=None, **metadata):
    """Write a TCZYX array with its optics."""
    data = stack() if data is None else data
    channels = channels or [replace(WIDEFIELD, name=f"dye {c}") for c in range(data.shape[1])]
    image = Image.from_array(data, channels=tuple(channels), **{"voxel_um": VOXEL_UM, **metadata})
    path.parent.mkdir(exist_ok=True)
    write(path, image, Spec(), overwrite=True, registry=Registry())
    return path


def psf_flags(folder):
    np.save(folder / "psf.npy", PSF)
    return "--psf", folder / "psf.npy"


def pixels(path):
    return np.asarray(fluodecon.read(path).data)


def spec_in(path):
    return tomllib.loads(stored_spec(path))


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def difference(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


def budget_for(shape, share, psf=PSF, **options):
    """A --memory that leaves the solver this share of what the whole volume needs."""
    spec = Spec(**options)
    whole = peak_bytes(spec, psf, fit_tiling(spec, psf, shape, 2**60))
    return f"{PROCESS_BYTES + int(share * (whole - PROCESS_BYTES))}B"


def corrected_scan(folder, shape=(2, 2, 6, 48, 120)):
    """The input and flags of a tiled run with every stage that follows the solver."""
    settings = (
        "after=deskew,chromatic-shift,unmix,drift",
        "after.deskew.angle_deg=60",
        "after.unmix.matrix=1,0.2;0.05,1",
    )
    return (
        save(folder / "scan.ome.tif", stack(shape)),
        *psf_flags(folder),
        *("--solver", "rl", "--iterations", 4, "--threads", 1),
        *("--memory", budget_for(shape[2:], 0.7, solver="rl")),
        *(word for setting in settings for word in ("--set", setting)),
    )


_GATED = '''
import os, time
from pathlib import Path
import fluodecon
from fluodecon_plugins.solvers.rl import RichardsonLucy

class Gated(RichardsonLucy):
    """Logs each piece. The first to find `gate` reached writes its process to `stuck` and hangs."""

    name = "gated"

    def iterate(self, problem):
        if problem.mask.all() and problem.grid.domain[2] == problem.grid.image[2]:
            yield from super().iterate(problem)  # The judge's twin is no piece.
        here = Path(__file__).parent
        with (here / "log").open("a") as log:
            log.write(f"{os.getpid()}\\n")
        gate = here / "gate"
        try:
            reached = len((here / "log").read_text().split()) > int(gate.read_text())
            if reached:
                gate.unlink()
        except FileNotFoundError:
            reached = False
        if reached:
            (here / "pid").write_text(str(os.getpid()))
            (here / "pid").rename(here / "stuck")
            time.sleep(300)
        yield from super().iterate(problem)

@fluodecon.hookimpl
def register_solvers(register):
    register(Gated)
'''


class Gate:
    """An installed solver plugin that counts the pieces it restores, and can hang at one."""

    def __init__(self, folder):
        self.folder = folder
        info = folder / "gated-1.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: gated\nVersion: 1\n")
        (info / "entry_points.txt").write_text("[fluodecon]\ngated = gated_solver\n")
        (folder / "gated_solver.py").write_text(_GATED)
        self.env = {**os.environ, "PYTHONPATH": str(folder)}

    def reset(self, hang_after=None):
        for name in ("log", "gate", "stuck"):
            (self.folder / name).unlink(missing_ok=True)
        if hang_after is not None:
            (self.folder / "gate").write_text(str(hang_after))

    @property
    def pieces(self):
        """The process that began each piece."""
        log = self.folder / "log"
        return [int(pid) for pid in log.read_text().split()] if log.exists() else []

    def start(self, *arguments, **options):
        command = [sys.executable, "-m", "fluodecon", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, env=self.env, text=True, **pipes, **options)

    def stuck(self, run):
        """Wait until a piece hangs, and return its process."""
        deadline = time.monotonic() + 200
        while not (self.folder / "stuck").exists():
            assert run.poll() is None, run.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return int((self.folder / "stuck").read_text())
