"""The verdict and its figures, against a second scan and the truth.

Every run gets camera counts and the optics that a file would state, and no other flag. The second
scan is restored under the first one's findings.
"""

import argparse
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

import fluodecon
from fluodecon import Array
from fluodecon_plugins.judges._resolution import periods, windowed_spectrum

from .lifelike_stacks import aligned_error
from .measuring import heading, row
from .verdict_cases import Pair, pair

_LEVELS = ("Reliable", "Usable", "Doubtful")
_FIGURES = {"resolution_xy_nm": 0.15, "resolution_z_nm": 0.15, "noise_share": 0.3}


@dataclass(frozen=True)
class Judged:
    pair: Pair
    level: str
    warned: bool
    error: float
    #: Each figure from one scan, and from two.
    figures: dict[str, tuple[float, float]]
    #: The judge's share of the run's time.
    cost: float


def judged(pair: Pair, threads: int) -> Judged:
    phases = {}

    def status(text: str, share: float | None) -> None:
        phases.setdefault(text, time.perf_counter())

    started = time.perf_counter()
    result = fluodecon.deconvolve(pair.scans[0], threads=threads, status=status, **pair.stated)
    ended = time.perf_counter()
    second = fluodecon.solve(pair.scans[1], result.findings, threads=threads)
    noise = np.linalg.norm(result.data - second) / 2**0.5
    two = *_two_scans(pair), noise / np.linalg.norm(result.data - result.data.mean())
    one = (result.figures[0].get(key, np.nan) for key in _FIGURES)
    return Judged(
        pair,
        result.verdicts[0].partition(".")[0],
        bool(result.warnings),
        np.nan if pair.truth is None else aligned_error(result.data, pair.truth),
        dict(zip(_FIGURES, zip(one, two, strict=True), strict=True)),
        (ended - phases["judging the result"]) / (ended - started),
    )


def _two_scans(pair: Pair) -> Array:
    """The periods, in nm, at which the correlation of the two scans falls to 1/7."""
    a, b = (windowed_spectrum(np.float32(scan)) for scan in pair.scans)
    shared, total = (a * b.conj()).real, (np.abs(a) ** 2 + np.abs(b) ** 2) / 2
    return 1000 * np.array(
        periods(shared, total, pair.scans[0].shape, pair.stated["voxel_um"]), float
    )


def real_pairs(folder: Path) -> Iterator[Pair]:
    """Files of one plane, in which NAME_ is a second scan of NAME."""
    for path in sorted(folder.glob("*_.*")):
        first, second = map(fluodecon.read, (path.with_stem(path.stem[:-1]), path))
        keys = ("modality", "na", "immersion_index", "emission_nm", "excitation_nm", "pinhole_au")
        stated = {key: getattr(first.optics(0), key) for key in keys}
        stated["voxel_um"] = (1, *first.voxel_um[1:])
        yield Pair(path.stem[:-1], "", (first.data[0, 0], second.data[0, 0]), stated, None)


def each(pairs: Iterator[Pair], threads: int) -> list[Judged]:
    heading(
        "Stack", "Flaw", "Error", "Verdict", "Warned", *(f"{key}: one, two" for key in _FIGURES)
    )
    done = []
    for one in (judged(scans, threads) for scans in pairs):
        figures = (f"{a:.3g}, {b:.3g}" for a, b in one.figures.values())
        row(
            one.pair.name,
            one.pair.flaw,
            f"{one.error:.2f}",
            one.level,
            "yes" * one.warned,
            *figures,
        )
        done.append(one)
    return done


def summarise(done: Sequence[Judged]) -> None:
    heading("Figure", "One scan / two scans", "Median", "Within the limit")
    for key, limit in _FIGURES.items():
        ratios = np.array([np.divide(*one.figures[key]) for one in done])
        within = f"{np.sum(np.abs(ratios - 1) <= limit)} of {len(done)} within {limit:.0%}"
        span = f"{np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f}"
        row(key, span, f"{np.nanmedian(ratios):.2f}", within)

    heading("Verdict", "Stacks", "Error: median", "Range")
    for level in dict.fromkeys([*_LEVELS, *(one.level for one in done)]):
        if errors := [one.error for one in done if one.level == level]:
            row(
                level,
                len(errors),
                f"{np.median(errors):.2f}",
                f"{min(errors):.2f} to {max(errors):.2f}",
            )

    heading("Flaw", "Stacks", "Warned of", *_LEVELS, "Error: median")
    for flaw in sorted({one.pair.flaw for one in done}):
        own = [one for one in done if one.pair.flaw == flaw]
        levels = (sum(one.level == level for one in own) for level in _LEVELS)
        error = f"{np.median([one.error for one in own]):.2f}"
        row(flaw or "none", len(own), sum(one.warned for one in own), *levels, error)

    ranks = [(_LEVELS.index(one.level), one.error) for one in done if one.level in _LEVELS]
    print(f"\nSpearman's correlation of level and error: {stats.spearmanr(ranks).statistic:.2f}")
    print(f"The judge's median share of the run: {np.median([one.cost for one in done]):.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdict", description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=500, help="seeds below 500 were for tuning")
    parser.add_argument("--count", type=int, default=48)
    parser.add_argument("--data", type=Path, help="a folder of real pairs of scans to use instead")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fluodecon.FluodeconWarning)
    if arguments.data:
        each(real_pairs(arguments.data), arguments.threads)
    else:
        seeds = range(arguments.seed, arguments.seed + arguments.count)
        summarise(each(map(pair, seeds), arguments.threads))


if __name__ == "__main__":
    main()
