"""A check of the microscope as a summary, and as a table of beads."""

import csv
import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fluodecon import Array

from ._check import Check

#: The greatest ratios to theory that MetroloJ_QC accepts by default, along Z, Y and X.
_TOLERATED = (2.0, 1.5, 1.5)
#: A dark centre in the pupil can narrow a focus a little. Below this ratio, a setting is wrong.
_IMPOSSIBLE = 0.85
#: A Gaussian and its base are poorly fixed by fewer voxels than this across the FWHM.
_COARSE = 2
_XYZ = (("x", 2), ("y", 1), ("z", 0))
_COLUMNS = 88


def summary(check: Check) -> str:
    """The figures that a facility records for one channel."""
    beads, optics = check.beads, check.optics
    faults = ", ".join(f"{n} {why}" for why, n in Counter(beads.left_out[~beads.used]).items())
    title = f"Beads in channel {optics.channel_index}: {beads.used.sum()} of {len(beads.used)} used"
    widths = beads.fwhm[beads.used] * check.scale
    median, theory = np.median(widths, axis=0), check.theory * check.scale
    shifts = check.shift[np.isfinite(check.shift[:, 2])] * check.scale
    rows = {
        "voxel": np.where(np.array(check.units) == "nm", check.scale, np.nan),
        "median FWHM": median,
    }
    if len(widths) > 1:
        rows |= {"  SD": widths.std(axis=0, ddof=1)}
        rows |= {"  least": widths.min(axis=0), "  greatest": widths.max(axis=0)}
    rows |= {"theory": theory, "FWHM / theory": median / theory}
    if len(shifts):
        rows[f"shift from channel {check.reference}"] = np.median(shifts, axis=0)
    heads = "".join(f"{f'{name.upper()}, {check.units[a]}':>9}" for name, a in _XYZ)
    lines = [title + f" (left out: {faults})" * bool(faults), f"  {'':22}{heads}"]
    for label, values in rows.items():
        if np.isfinite(values).any():
            digits = [2 if "/" in label or unit == "px" else 0 for unit in check.units]
            digits = [1] * 3 if label == "voxel" else digits
            cells = (f"{_number(values[a], digits[a]) or '-':>9}" for _, a in _XYZ)
            lines.append(f"  {label:22}{''.join(cells)}")
    for remark in (*_doubts(check, median / theory), *check.remarks):
        lines += textwrap.wrap(
            remark, _COLUMNS, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
    return "\n".join(lines)


def _doubts(check: Check, ratios: Array) -> Iterator[str]:
    if wide := [f"{n.upper()} ({_TOLERATED[a]:g})" for n, a in _XYZ if ratios[a] > _TOLERATED[a]]:
        yield f"The ratio to theory is above the usual limit along {', '.join(wide)}."
    if (ratios < _IMPOSSIBLE).any():
        yield "The beads are narrower than theory allows. Check the optics and the voxel size."
    voxels = np.median(check.beads.fwhm[check.beads.used], axis=0)
    if coarse := [n.upper() for n, a in _XYZ if voxels[a] < _COARSE]:
        yield f"The widths along {', '.join(coarse)} are rough: they span under {_COARSE} voxels."
    if check.reference is not None and np.isnan(check.shift).all():
        yield (
            f"The shift is unknown: these beads do not lie near those of channel "
            f"{check.reference}. `fluodecon calibrate-shift` finds larger shifts."
        )


def write_table(path: Path, checks: list[Check]) -> None:
    """A row for each bead and channel. It holds only ASCII, and what is unknown is left empty."""
    rows = [_row(check, i) for check in checks for i in np.argsort(check.numbers)]
    with path.open("w", encoding="ascii", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _row(check: Check, i: int) -> dict[str, object]:
    beads, scale, units = check.beads, check.scale, check.units
    row = {"channel": check.optics.channel_index, "bead": check.numbers[i]}
    row["left_out"] = beads.left_out[i]
    for name, a in _XYZ:
        side = check.optics.voxel_um[a]
        row[f"{name}_{'um' if side else 'px'}"] = _number(beads.centre[i, a] * (side or 1), 3)

    def lengths(what: str, voxels: Array) -> dict[str, str]:
        return {f"{what}_{n}_{units[a]}": _number(voxels[a] * scale[a], 2) for n, a in _XYZ}

    row |= lengths("fwhm", beads.fwhm[i]) | lengths("theory", check.theory)
    row |= {f"ratio_{n}": _number(beads.fwhm[i, a] / check.theory[a], 3) for n, a in _XYZ}
    row |= lengths("shift", check.shift[i]) | {"brightness": f"{beads.brightness[i]:.5g}"}
    return row | {"r_squared": _number(beads.r_squared[i], 3)}


def _number(value: float, digits: int) -> str:
    return f"{value:z.{digits}f}" if np.isfinite(value) else ""
