"""Error, seconds and peak memory of whole commands on widefield filaments, beside deconwolf."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import fft

from fluodecon import Array, Shape, deconvolve, in_parallel, simulate
from fluodecon_plugins.fits.from_image import FromImage

from .lifelike_microscope import Microscope
from .lifelike_stacks import aligned_error
from .measuring import heading, row
from .rivals import Bench, Outcome, has_deconwolf
from .stacks import Stack, simulated

#: deconwolf's default iteration count.
_USUAL = 50
#: An oil objective 5 µm into a watery sample. A run is told nothing of the sample.
_SCOPE = Microscope(1.4, 1.515, (0.25, 0.1, 0.1), medium=1.36, depth_um=5, roughness_nm=12)
#: Ever longer runs, of which the first that reaches deconwolf's error is reported.
_SHORT_RUNS = [
    f"--iterations 1 --set solver.coarse_multiplier={share}" for share in (0.2, 0.3, 0.4, 0.6, 1)
]


def report(folder: Path, threads: int, large: bool = True) -> None:
    from_the_optics((32, 128, 128), folder / "small", threads, runs=3)
    if large:
        with_a_given_psf((50, 512, 512), folder / "given", threads, runs=3)
        from_the_optics((48, 512, 512), folder / "large", threads, runs=1)


def aberrated(shape: Shape) -> Stack:
    """Camera counts of filaments that go on beyond the stack, as far as their light reaches in."""
    psf = _SCOPE.psf((2 * shape[0] - 1, 161, 161))
    light = {"photons": 1500, "background": 30, "gain": 2.2, "offset": 100, "read_noise": 1.5}
    made = simulate("filaments", psf, shape, _SCOPE.voxel_um, seed=1, **light)
    return Stack("", np.uint16(np.rint(made.image)), psf, made.truth, made.background)


def from_the_optics(shape: Shape, folder: Path, threads: int, runs: int) -> None:
    """Each tool's defaults, with the PSF that it makes itself. That of `dw_bw` is not timed."""
    bench = Bench(aberrated(shape), folder, threads, _error_in_a_corner)
    flags = ["--modality", "widefield", "--na", _SCOPE.na, "--immersion-index", _SCOPE.immersion]
    flags += ["--emission-nm", _SCOPE.emission_nm, "--voxel-um", str(_SCOPE.voxel_um)[1:-1]]
    heading(f"From the optics, {'×'.join(map(str, shape))}", "Error", "Seconds", "Peak, MB")
    run = partial(bench.run, *flags)
    first = _row("fluodecon, first run after installing", run)
    ours = _row("fluodecon", run, runs)
    single = _row("fluodecon, one thread", partial(run, threads=1), runs)
    quick = _row("fluodecon `--quick`", partial(run, "--quick"), runs)
    if has_deconwolf():
        dz, pixel, _ = (1000 * side for side in _SCOPE.voxel_um)
        optics = "--NA", _SCOPE.na, "--ni", _SCOPE.immersion, "--lambda", _SCOPE.emission_nm
        bench.use_deconwolfs_psf(*optics, "--resxy", pixel, "--resz", dz)
        bench.plan_deconwolf()
        _compare("Defaults", ours, _row("deconwolf", partial(bench.deconwolf, _USUAL), runs))

    gain, raw = single.cost.seconds / ours.cost.seconds, bench.raw_error()
    print(f"\n- The first run takes {first.cost.seconds - ours.cost.seconds:.1f} s longer.")
    print(f"- The fit takes {fit_share(bench.stack, threads):.0%} of a run.")
    if threads > 1:
        serial = (threads / gain - 1) / (threads - 1)
        print(f"- {threads} threads have {gain:.2f}× the speed of one: {serial:.0%} is serial.")
        print(f"- On bare FFTs, with nothing serial, they have {_fft_gain(threads):.2f}×.")
    print(
        f"- `--quick` removes {(raw - quick.error) / (raw - ours.error):.0%} of the error that the "
        f"defaults remove, in {quick.cost.seconds / ours.cost.seconds:.0%} of their time.",
        flush=True,
    )


def with_a_given_psf(shape: Shape, folder: Path, threads: int, runs: int) -> None:
    """Both tools get the true PSF. fluodecon also gets the background, which is subtracted."""
    bench = Bench(simulated("filaments", "widefield oil", 2000, shape, seed=1), folder, threads)
    heading(f"With a given PSF, {'×'.join(map(str, shape))}", "Error", "Seconds", "Peak, MB")
    bench.fluodecon("--quick")  # Fills the caches.
    _row("fluodecon, all defaults", bench.fluodecon)
    if not has_deconwolf():
        return
    bench.plan_deconwolf()
    rival = _row(f"deconwolf, {_USUAL} iterations", partial(bench.deconwolf, _USUAL), runs)
    for flags in _SHORT_RUNS:
        ours = _row(f"fluodecon `{flags}`", partial(bench.fluodecon, *flags.split()), runs)
        if ours.error <= rival.error:
            break
    _compare(f"`{flags}`", ours, rival)


def fit_share(stack: Stack, threads: int) -> float:
    """The PSF fit's share of a default run, both timed in this process."""
    fit, seconds = FromImage.fit, []

    def timed(*arguments: object) -> object:
        start = time.perf_counter()
        fitted = fit(*arguments)
        seconds.append(time.perf_counter() - start)
        return fitted

    start = time.perf_counter()
    with patch.object(FromImage, "fit", timed), warnings.catch_warnings(action="ignore"):
        deconvolve(stack.image, threads=threads, **_SCOPE.stated())
    return sum(seconds) / (time.perf_counter() - start)


def _fft_gain(threads: int) -> float:
    """The most that threads can gain on this machine, whose cores may share their units."""
    plane = np.ones((576, 576), np.float32)

    def seconds(count: int) -> float:
        start = time.perf_counter()
        in_parallel(lambda _, share: sum(fft.rfft2(plane).size for _ in share), 1000, count)
        return time.perf_counter() - start

    return float(np.median([seconds(1) / seconds(threads) for _ in range(5)]))


def _row(name: str, run: Callable[[], Outcome], runs: int = 1) -> Outcome:
    """Print the run that takes the median time."""
    outcome = sorted((run() for _ in range(runs)), key=lambda o: o.cost.seconds)[runs // 2]
    row(name, *outcome.cells())
    return outcome


def _compare(name: str, ours: Outcome, rival: Outcome) -> None:
    print(
        f"\n{name}: {rival.cost.seconds / ours.cost.seconds:.2f}× deconwolf's speed, in "
        f"{ours.cost.megabytes / rival.cost.megabytes:.2f}× its memory, with "
        f"{ours.error / rival.error:.2f}× its error.",
        flush=True,
    )


def _error_in_a_corner(result: Array, truth: Array) -> float:
    """At the best scale and shift, whose search would take minutes on all of a large stack."""
    return aligned_error(result[:, :192, :192], truth[:, :192, :192])
