"""An experiment as a table, with a row for each file, scene, time point and channel."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fluodecon import Sources

from ._recall import leading_entries

COLUMNS = (
    *("file", "scene", "scene_name", "time", "channel", "channel_name", "group"),
    *("light_in", "light_out", "saturated_share", "verdict"),
    *("noise_share", "resolution_xy_nm", "resolution_z_nm", "psf_check", "misfit"),
    *("background", "background_error", "gain", "gain_error", "offset", "read_noise"),
    *("psf", "smoothing", "iterations", "full_scale"),
    *(f"{key}_from" for key in vars(Sources()) if key != "screen"),
    *("modality", "na", "immersion_index", "emission_nm", "z_step_um", "pixel_um"),
    *("output", "error"),
)
Row = dict[str, Any]
#: What a spreadsheet or pandas takes for a formula, a number, a date, a truth value or a gap.
_NOT_TEXT = re.compile(
    r"[\s=+\-@].*|[\W\d]+(e[-+]?\d+|[ap]m)?|true|false|n/?a|nan|null|none|inf(inity)?"
    r"|[\W\d]*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{,6}[\W\d]*",
    re.IGNORECASE | re.DOTALL,
)


def rows_of(chosen: Sequence[dict[str, Any]]) -> Iterator[Row]:
    """The rows for the volumes in one output's record, less what names the output."""
    leading = leading_entries(chosen)
    scales = chosen[0].get("full_scale", {}) if chosen else {}
    for entry in (entry for entry in chosen if "time" in entry):
        shared = leading.get(entry["channel"], {}) if "calibration" not in entry else entry
        optics, suspects = shared.get("optics", {}), entry.get("suspect_voxels", {})
        sides = [None if side == "unknown" else side for side in optics.get("voxel_um", [None] * 3)]
        row = {**optics, **entry, "z_step_um": sides[0], "pixel_um": sides[2]}
        row |= {"channel_name": shared.get("channel_name"), "verdict": entry.get("verdict")}
        row |= {"psf": _model(shared.get("psf", {})), "full_scale": scales.get(str(row["channel"]))}
        if detector := entry.get("likelihood"):
            row |= {**detector, "gain": 1 / detector["photons_per_unit"]}
            row["smoothing"] = entry["regularizer"].get("weight")
            row |= {f"{key}_error": error for key, error in shared.get("errors", {}).items()}
            row |= {f"{key}_from": source for key, source in shared.get("sources", {}).items()}
        else:
            row["verdict"] = f"{entry['reason'].capitalize()}."
        if voxels := entry.get("voxels"):
            clipped = suspects.get("saturated", 0) + suspects.get("clipped", 0)
            row["saturated_share"] = clipped / voxels
        yield {key: row[key] for key in COLUMNS if row.get(key) is not None}


def write_table(path: Path, rows: Sequence[Row]) -> None:
    """Excel reads UTF-8 only behind a byte order mark."""
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS)
        writer.writeheader()
        writer.writerows({key: _cell(key, value) for key, value in row.items()} for row in rows)


def is_table(path: Path) -> bool:
    """Whether a file starts as `write_table` starts one."""
    try:
        with path.open(encoding="utf-8-sig") as file:
            return file.read(100).startswith(",".join(COLUMNS[:4]))
    except (OSError, ValueError):
        return False


def _cell(key: str, value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.7g}"
    if isinstance(value, str) and _NOT_TEXT.fullmatch(value):
        return f".{os.sep}{value}" if key in ("file", "output") else f"'{value}"
    return value


def _model(psf: dict[str, Any]) -> str | None:
    """A PSF's name, with its file or the aberrations that it has."""
    parts = [value for value in (psf, *psf.values()) if isinstance(value, dict)]
    terms = [
        f"{key}={value}"
        for part in parts
        for key, value in part.items()
        if value and (key == "file" or key.endswith("_nm"))
    ]
    return " ".join([psf.get("name", ""), *terms]) or None
