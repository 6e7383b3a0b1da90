"""The rows of a run's table side by side, with the values that are unlike the others' marked."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from ._wording import phrase

Row = dict[str, Any]
#: Each figure's heading, and the least difference that is worth marking, whatever its size.
_FIGURES = {
    "light_in": ("Light in", 0),
    "light_out": ("Light out", 0),
    "background": ("Background", 0),
    "saturated_share": ("Saturated", 1e-4),
    "noise_share": ("Noise share", 0),
    "resolution_xy_nm": ("XY, nm", 0),
    "resolution_z_nm": ("Z, nm", 0),
    "misfit": ("Misfit", 0),
}
#: An outlier lies so many median deviations from the median, which is 3.5 standard deviations,
#: and differs from it by more than this share.
_DEVIATIONS, _SHARE = 5.2, 0.2
#: The page shows this many rows. Those that are marked come first in being kept.
_MOST_ROWS = 300


@dataclass(frozen=True)
class Line:
    names: list[str]
    #: Each figure as text, and whether it is an outlier.
    figures: list[tuple[str, bool]]
    verdict: str
    failed: bool


@dataclass(frozen=True)
class Experiment:
    headings: list[str]
    lines: list[Line]
    left_out: int


def experiment(rows: Sequence[Row]) -> Experiment | None:
    """None unless some channel has several rows."""
    peers: dict[tuple[Any, ...], list[int]] = {}
    for n, row in enumerate(rows):
        peers.setdefault((row.get("group"), row.get("channel")), []).append(n)
    if len({(row["file"], row["scene"], row.get("time")) for row in rows}) < 2:
        return None
    figures = [key for key in _FIGURES if any(key in row for row in rows)]
    marked = {
        (n, key)
        for members in peers.values()
        for key in figures
        for n in _outliers(rows, members, key)
    }
    odd = {n for n, _ in marked} | {n for n, row in enumerate(rows) if "error" in row}
    shown = sorted(sorted(range(len(rows)), key=lambda n: n not in odd)[:_MOST_ROWS])
    names = [
        k for k in ("scene", "time", "channel", "group") if len({r[k] for r in rows if k in r}) > 1
    ]
    lines = [
        Line(
            [PureWindowsPath(rows[n]["file"]).name, *(_name(rows[n], key) for key in names)],
            [(_figure(rows[n], key), (n, key) in marked) for key in figures],
            rows[n].get("error") or rows[n].get("verdict", "").partition(".")[0],
            "error" in rows[n],
        )
        for n in shown
    ]
    headings = ["File", *map(str.capitalize, names), *(_FIGURES[key][0] for key in figures)]
    return Experiment([*headings, "Verdict"], lines, len(rows) - len(shown))


def _outliers(rows: Sequence[Row], members: Sequence[int], key: str) -> list[int]:
    known = [n for n in members if key in rows[n]]
    if len(known) < 3:
        return []
    values = np.array([rows[n][key] for n in known], float)
    deviations = np.abs(values - (median := np.median(values)))
    limit = max(_DEVIATIONS * np.median(deviations), _SHARE * abs(median), _FIGURES[key][1])
    return [n for n, deviation in zip(known, deviations, strict=True) if deviation > limit]


def _name(row: Row, key: str) -> str:
    value = row.get(f"{key}_name") or row.get(key)
    return "" if value is None else str(value)[:40]


def _figure(row: Row, key: str) -> str:
    if key not in row:
        return ""
    return f"{100 * row[key]:.2g}%" if key.endswith("share") else phrase(float(row[key]), 3)
