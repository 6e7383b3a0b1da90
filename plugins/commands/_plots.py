"""The plots of a comparison."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Array

from ._trials import Trial

_LABELS = {"objective": "objective", "error": "relative error", "ftr": "FTR"}
#: A run that diverges leaves the plot at this multiple of the greatest first value.
_HEADROOM = 2.0


def save_curves(path: Path, trials: Sequence[Trial]) -> None:
    """Plot the objective, and any error and FTR, against iterations and against seconds."""
    from matplotlib.figure import Figure

    ran = [trial for trial in trials if trial.history]
    keys = [key for key in _LABELS if any(key in trial.history[0] for trial in ran)]
    keys = keys or ["objective"]
    figure = Figure((9, 0.8 + 2.6 * len(keys) + 0.12 * len(ran)), layout="constrained")
    grid = figure.subplots(len(keys), 2, sharex="col", sharey="row", squeeze=False)
    for key, pair in zip(keys, grid, strict=True):
        for clock, axes in zip(("iteration", "seconds"), pair, strict=True):
            for index, trial in enumerate(ran):
                x, y = ([row[name] for row in trial.history] for name in (clock, key))
                kept = [trial.result.iterations - 1] if trial.result else []
                axes.plot(x, y, marker="o", markevery=kept, **_style(index))
            axes.set(xlabel=clock, ylabel=_LABELS[key])
            axes.grid(alpha=0.3)
            axes.label_outer()
        _frame(pair[0], [[row[key] for row in trial.history] for trial in ran], key == "objective")
    _legend(figure, grid[0, 0], [trial.name for trial in ran], "A dot marks the iteration kept.")
    _save(figure, path)


def save_spectra(
    path: Path, spectra: Mapping[str, Array], shells: Sequence[Mapping[str, Any]]
) -> None:
    """Draw the central planes of each FTR spectrum, above its medians by frequency."""
    from matplotlib.figure import Figure

    planes = {"y": 0, "z": 1} if len(next(iter(spectra.values()))) > 1 else {"y": 0}
    size = (max(1 + 2.4 * len(spectra), 7), 3.6 + 2.3 * len(planes))
    figure: Any = Figure(size, layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=(2.3 * len(planes), 3.6))
    grid = upper.subplots(len(planes), len(spectra), squeeze=False)
    profile = lower.subplots()
    for index, (name, spectrum) in enumerate(spectra.items()):
        for (letter, axis), axes in zip(planes.items(), grid[:, index], strict=True):
            plane = spectrum.take(spectrum.shape[axis] // 2, axis)
            picture = axes.imshow(plane, "RdBu", vmin=-1, vmax=1, extent=(-0.5, 0.5, 0.5, -0.5))
            axes.set(xlabel="frequency along x", ylabel=f"frequency along {letter}")
            axes.label_outer()
        grid[0, index].set_title(name, fontsize=9, parse_math=False, wrap=True)
        x, y = ([row[key] for row in shells if row["name"] == name] for key in ("frequency", "ftr"))
        profile.plot(x, y, **_style(index))
    upper.colorbar(picture, ax=grid, label="FTR: 1 is lost, below 0 too strong")
    profile.set(xlabel="frequency (cycles per voxel)", ylabel="median FTR", ylim=(-1.05, 1.05))
    profile.grid(alpha=0.3)
    _legend(figure, profile, list(spectra), None)
    _save(figure, path)


def _style(index: int) -> dict[str, Any]:
    return {"color": f"C{index % 10}", "linestyle": ("-", "--", ":", "-.")[index // 10 % 4]}


def _frame(axes: Any, curves: list[list[float]], logarithmic: bool) -> None:
    """Choose the vertical scale, so that one diverging run does not flatten the others."""
    values = np.array([value for curve in curves for value in curve])
    values = values[np.isfinite(values)]
    if not values.size:
        return
    reach = _HEADROOM * max(abs(curve[0]) for curve in curves)
    logarithmic = logarithmic and values.min() > 0
    if logarithmic:
        axes.set_yscale("log")
    else:
        reach = max(reach, 1)
    if np.abs(values).max() > reach:
        low, high = np.clip([values.min(), values.max()], -reach, reach)
        margin = 0.1 * low if logarithmic else 0.04 * (high - low)
        axes.set_ylim(low - margin, high + margin)


def _legend(figure: Any, axes: Any, names: list[str], title: str | None) -> None:
    if not names:
        return
    # The names go in afterwards: matplotlib would drop one that starts with an underscore.
    blanks = [" "] * len(names)
    legend = figure.legend(axes.lines, blanks, loc="outside lower center", ncols=2, title=title)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def _save(figure: Any, path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, format="png", dpi=110)
