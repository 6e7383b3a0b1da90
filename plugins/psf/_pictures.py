"""Pictures of PSFs and of beads. Only matplotlib's object API is used, so no window is needed."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fluodecon import Array

if TYPE_CHECKING:
    from ._check import Check

#: Slices show this root of the intensity, so that faint rings are visible.
_GAMMA = 0.4
#: The mean bead is shown this many widths each way.
_REACH = 4
#: A map's colours span these percentiles, so that one odd bead does not hide a trend.
_SPAN = (5, 95)
_PANEL_INCHES = 3.6
Sides = tuple[float | None, ...]


def save_views(path: Path, psfs: Mapping[str, Array], voxel_um: Sides) -> None:
    """Save the middle XY slice above the middle XZ slice of each named PSF."""
    rows = 1 + (len(next(iter(psfs.values()))) > 1)
    figure = _figure(len(psfs), rows)
    columns = figure.subplots(rows, len(psfs), squeeze=False).T
    for column, (name, psf) in zip(columns, psfs.items(), strict=True):
        for axis, axes in enumerate(column):
            _slice(axes, psf, axis, voxel_um)
        column[0].set_title(name, parse_math=False)
    _save(figure, path)


def save_figure(path: Path, checks: list["Check"], title: str) -> None:
    """Save each channel's maps over the field, above its mean bead and its summary."""
    from ._check_text import summary

    figure = _figure(4.6, 2 * len(checks))
    figure.suptitle(title, parse_math=False)
    parts = figure.subfigures(len(checks), squeeze=False).flat
    for part, check in zip(parts, checks, strict=True):
        panels, beads = part.subplot_mosaic("xyzf\nabtt"), check.beads
        for name, a in zip("zyx", range(3), strict=True):
            label = f"FWHM along {name.upper()}, {check.units[a]}"
            _map(panels[name], check, beads.fwhm[:, a] * check.scale[a], label)
        focus = (beads.centre[:, 0] - np.median(beads.centre[beads.used, 0])) * check.scale[0]
        _map(panels["f"], check, focus, f"Height of the focus, {check.units[0]}", arrows=True)
        reach = np.nan_to_num(_REACH * np.median(beads.fwhm[beads.used], axis=0)).astype(int)
        middle = np.array(check.mean.shape) // 2
        core = check.mean[*map(slice, np.maximum(middle - reach, 0), middle + reach + 1)]
        for axis, name in enumerate("ab"):
            _slice(panels[name], core, axis, check.optics.voxel_um)
            panels[name].set_title(f"Mean bead, {('XY', 'XZ')[axis]}")
        if len(core) == 1:
            for name in "zb":
                panels[name].set_visible(False)
        panels["t"].set_axis_off()
        panels["t"].text(
            0, 1, summary(check), family="monospace", size=9, va="top", in_layout=False
        )
    _save(figure, path)


def _figure(columns: float, rows: int) -> Any:
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.08)
    return Figure((_PANEL_INCHES * columns, _PANEL_INCHES * rows), layout=layout)


def _save(figure: Any, path: Path) -> None:
    figure.savefig(path, format="png", dpi=110, metadata={"Software": "fluodecon"})


def _frame(axes: Any, voxel_um: Sides, upright: int) -> tuple[float, float]:
    """Label X and the upright axis, and give a voxel's sides along them: µm if both are known."""
    across, up = voxel_um[2], voxel_um[upright]
    unit = "µm" if across and up else "px"
    axes.set(xlabel=f"X, {unit}", ylabel=f"{'ZY'[upright]}, {unit}")
    return (across, up) if across and up else (1, 1)


def _slice(axes: Any, psf: Array, axis: int, voxel_um: Sides) -> None:
    view = np.maximum(psf.take(psf.shape[axis] // 2, axis) / psf.max(), 0) ** _GAMMA
    (dx, dy), (rows, columns) = _frame(axes, voxel_um, 1 - axis), view.shape
    left, top = -(columns // 2 + 0.5) * dx, -(rows // 2 + 0.5) * dy
    axes.locator_params("x", nbins=3)
    axes.imshow(view, "magma", vmin=0, extent=(left, left + columns * dx, top + rows * dy, top))


def _map(axes: Any, check: "Check", values: Array, title: str, arrows: bool = False) -> None:
    """A dot for each bead, coloured by its value, and a cross for each that is left out."""
    used, (dx, dy) = check.beads.used, _frame(axes, check.optics.voxel_um, 1)
    x, y = check.beads.centre[:, 2] * dx, check.beads.centre[:, 1] * dy
    low, high = np.percentile(values[used], _SPAN)
    dots = axes.scatter(x[used], y[used], 70, values[used], vmin=low, vmax=high)
    axes.scatter(x[~used], y[~used], marker="x", color="grey")
    if arrows and np.nansum(np.abs(check.shift[:, 1:])):
        axes.quiver(x, y, check.shift[:, 2] * dx, check.shift[:, 1] * dy, angles="xy", color="red")
        title += f"\nArrows: shift from channel {check.reference}, enlarged"
    axes.set(title=title, xlim=(0, check.shape[2] * dx), ylim=(check.shape[1] * dy, 0), aspect=1)
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.05, 1)), extend="both")
