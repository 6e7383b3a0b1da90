"""Pictures of volumes. Only matplotlib's object API is used, so no window or backend is needed."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Array

_PANEL_INCHES = 3.6
_GAP_INCHES = 0.08
_TITLE_INCHES = 0.4


def save_views(
    path: Path,
    volumes: Mapping[str, Array],
    voxel_um: tuple[float | None, ...] = (None, None, None),
    *,
    colours: str = "magma",
    software: str = "fluodecon",
) -> None:
    """Save a PNG with an XY view above an XZ view of each named ZYX volume, in true proportions.

    The views are maximum projections. The volumes share one shape; each has its own brightness
    scale. If a voxel side is unknown, lengths are in pixels.
    """
    from matplotlib.figure import Figure

    shape = next(iter(volumes.values())).shape
    known = all(side or n == 1 for side, n in zip(voxel_um, shape, strict=True))
    depth, height, width = (
        n * ((side or 1.0) if known else 1.0) for side, n in zip(voxel_um, shape, strict=True)
    )
    rows = [("XY", 0, height)] + [("XZ", 1, depth)] * (shape[0] > 1)
    inches = _PANEL_INCHES / max(width, height, depth if shape[0] > 1 else 0)
    column = max(width * inches, 2.0) + _GAP_INCHES
    total_width = _GAP_INCHES + column * len(volumes)
    total_height = _TITLE_INCHES + sum(length * inches + _GAP_INCHES for *_, length in rows)
    figure = Figure((total_width, total_height), facecolor="#15151a")

    for index, (name, volume) in enumerate(volumes.items()):
        views = [_view(volume, axis) for _, axis, _ in rows]
        low, high = np.percentile(np.concatenate([v.ravel() for v in views]), (0.1, 99.9))
        left, top = _GAP_INCHES + index * column, total_height - _TITLE_INCHES
        for (label, axis, length), view in zip(rows, views, strict=True):
            top -= length * inches
            place = np.array([left, top, width * inches, length * inches])
            axes = figure.add_axes(tuple(place / ([total_width, total_height] * 2)))
            top -= _GAP_INCHES
            axes.imshow(view, cmap=colours, vmin=low, vmax=high, extent=(0, width, length, 0))
            axes.set_axis_off()
            _write(axes, label, (0, 1), (4, -4), va="top")
            if axis == 0:
                axes.set_title(name, color="white", fontsize=11, parse_math=False)
                _scale_bar(axes, width, "µm" if known else "px")
    figure.savefig(path, format="png", dpi=110, metadata={"Software": software})


def _view(volume: Array, axis: int) -> Array:
    view = np.fmax.reduce(volume, axis)
    return np.nan_to_num(view.astype(np.float32), posinf=0, neginf=0)


def _scale_bar(axes: Any, width: float, unit: str) -> None:
    decade = 10.0 ** math.floor(math.log10(width / 4))
    length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= width / 4)
    ends = (0.96 - length / width, 0.96)
    axes.plot(ends, (0.04, 0.04), "w", lw=3, solid_capstyle="butt", transform=axes.transAxes)
    _write(axes, f"{length:g} {unit}", (sum(ends) / 2, 0.04), (0, 5), ha="center")


def _write(axes: Any, text: str, at: Any, points: Any, **style: Any) -> None:
    from matplotlib.patheffects import withStroke

    style["path_effects"] = [withStroke(linewidth=2.5, foreground="black")]
    axes.annotate(
        text, at, points, "axes fraction", "offset points", color="white", fontsize=9, **style
    )
