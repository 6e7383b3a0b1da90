"""The folder that a comparison writes, and its tables as text or CSV."""

import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fluodecon import Array, FluodeconError, ftr_per_frequency
from fluodecon.commands import check_output, new_file

from . import _plots as plots
from ._trials import Trial

Rows = Sequence[Mapping[str, Any]]
_TABLE = "table.txt"
_FILES = ("summary.csv", "history.csv", "curves.png", "ftr.csv", "ftr.png")
#: A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_SIGNS = ("=", "+", "-", "@")
_SHELLS = 25


@contextmanager
def reserved(folder: Path, inputs: Sequence[Path], overwrite: bool) -> Iterator[Path]:
    """Make the folder, and give a free path for its table, whose lock keeps other runs out."""
    try:
        if folder.exists() and not folder.is_dir():
            raise FluodeconError(f"The output '{folder}' is a file. Give a folder to -o.")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FluodeconError(
            f"Cannot write '{folder}': {error.strerror}. Choose another place."
        ) from None
    with new_file(folder / _TABLE, inputs, overwrite) as table_file:
        for name in _FILES:
            check_output(folder / name, inputs, overwrite)
        yield table_file


def write_folder(folder: Path, table_file: Path, trials: Sequence[Trial]) -> tuple[str, list[str]]:
    """Write the tables and the plots. Returns the summary as text, and the files' names."""
    summary = _summary(trials)
    history = [{"name": trial.name, **row} for trial in trials for row in trial.history]
    text = _text_table(summary)
    table_file.write_text(text + "\n", encoding="utf-8")
    writers: dict[str, Callable[[Path], object]] = {
        "summary.csv": lambda path: write_csv(path, summary),
        "history.csv": lambda path: write_csv(path, history),
        "curves.png": lambda path: plots.save_curves(path, trials),
    }
    spectra = {
        trial.name: ftr_per_frequency(trial.result.data[0, 0], trial.truth)
        for trial in trials
        if trial.result and trial.truth is not None
    }
    if spectra:
        shells = _shells(spectra)
        writers["ftr.csv"] = lambda path: write_csv(path, shells)
        writers["ftr.png"] = lambda path: plots.save_spectra(path, spectra, shells)
    for name in _FILES:
        if name in writers:
            with new_file(folder / name, overwrite=True) as temporary:
                writers[name](temporary)
        else:  # An earlier comparison's would pass for this one's.
            (folder / name).unlink(missing_ok=True)
    return text, [_TABLE, *writers]


def _summary(trials: Sequence[Trial]) -> Rows:
    """A row for each trial; before them, if there is a truth, one for the input."""
    rows = [_row(trial) for trial in trials]
    for trial in trials:
        if trial.result and trial.truth is not None:
            raw = trial.image.astype(np.float32) - trial.result.spec.chosen[0]["background"]
            measures = trial.measures(np.where(np.isfinite(raw), raw, 0))
            return [{**dict.fromkeys(_columns(rows)), "name": "(input)", **measures}, *rows]
    return rows


def _shells(spectra: Mapping[str, Array]) -> Rows:
    """The median of each FTR spectrum in shells of frequency, which is in cycles per voxel."""
    rows = []
    for name, spectrum in spectra.items():
        axes = np.ix_(*(np.fft.fftshift(np.fft.fftfreq(n)) for n in spectrum.shape))
        shell = np.rint(np.sqrt(sum(axis**2 for axis in axes)) * 2 * _SHELLS).astype(np.int8)
        shell[np.isnan(spectrum)] = -1
        for n in range(_SHELLS + 1):
            if (values := spectrum[shell == n]).size:
                median = float(np.median(values))
                rows.append({"name": name, "frequency": n / (2 * _SHELLS), "ftr": median})
    return rows


def _text_table(rows: Rows) -> str:
    """Rows in aligned columns, numbers to the right."""
    columns = []
    for key in _columns(rows):
        values = [row.get(key) for row in rows]
        cells = [key.replace("_", " "), *map(_short, values)]
        align = str.rjust if any(isinstance(v, int | float) for v in values) else str.ljust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def write_csv(path: Path, rows: Rows) -> None:
    """Write rows as UTF-8 CSV in which a spreadsheet finds no formula."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, _columns(rows), extrasaction="ignore")
        writer.writeheader()
        writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)


def _row(trial: Trial) -> dict[str, Any]:
    row: dict[str, Any] = {"name": trial.name}
    if trial.result is None:
        return {**row, "stopped_because": f"it failed. {trial.failure}"}
    result = trial.result
    kept, chosen = trial.history[result.iterations - 1], result.spec.chosen[0]
    row |= {"iterations": result.iterations, "seconds": kept["seconds"]}
    row |= {"total_seconds": trial.total_seconds, "objective": kept["objective"]}
    if "error" in kept:
        least = min(trial.history, key=lambda figures: figures["error"])
        row |= {"error": kept["error"], "ftr": kept["ftr"]}
        row |= {"least_error": least["error"], "least_at": least["iteration"]}
    weight = chosen["regularizer"]["weight"] or chosen["solver"].get("weight")
    row |= {"regularizer": chosen["regularizer"]["name"], "weight": weight}
    return {**row, "stopped_because": result.reason}


def _columns(rows: Rows) -> list[str]:
    """Every key that has a value, in the order of the fullest row."""
    keys = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    return [key for key in keys if any(row.get(key) is not None for row in rows)] or ["name"]


def _short(value: Any) -> str:
    return "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    parts = (
        f"'{p}" if p.lstrip(' \t\r\n"').startswith(_FORMULA_SIGNS) else p for p in value.split(";")
    )
    return ";".join(parts)
