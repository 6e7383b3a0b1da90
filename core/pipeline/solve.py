"""Solves the pieces of a volume under findings that exist, and stores them."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import FluodeconError, collect_warnings
from ..imaging.arrays import Array
from ..imaging.threads import serial_blas
from ..journal import collect_notes
from ..plugin.kinds.problem import Row
from ..plugin.kinds.psf import Kernel
from ..solving.restore import restore
from ..solving.result import Callback, Result
from ..solving.voxels import Block
from ..spec.findings import ChannelFindings
from ..spec.schema import Spec
from .survey import own_background
from .tiling import Tile
from .volume import Overview, Volume, Voxels, checksum_of

NOTHING_RECORDED = "nothing was recorded"
#: By tile, its weighted object and model. Tiles that went into the store are left out.
Tiles = dict[Tile, list[Array]]


@dataclass(frozen=True)
class Started:
    """A volume whose leading piece is solved."""

    volume: Volume
    #: None if nothing was recorded from which to find them.
    findings: ChannelFindings | None
    #: The volume's entry in the output's record.
    chosen: dict[str, Any]
    warnings: list[str]
    #: A `VolumeRecord` as JSON, if a report asked for one.
    report: str | None = None
    #: The tiles that are left, and how many an interrupted run had finished.
    left: Sequence[Tile] = ()
    reused: int = 0
    history: list[Row] = field(default_factory=list)
    tiles: Tiles = field(default_factory=dict)


@serial_blas
def solve_block(
    block: Block, kernel: Kernel, found: ChannelFindings, spec: Spec, **rest: Any
) -> Result:
    """Every piece of every run is solved here. `rest` are keywords of `restore`."""
    pilot = found.pilot is not None and found.pilot == checksum_of(block.values)
    rest = {"voxel_um": found.optics.voxel_um, **rest}
    return restore(block, kernel, found.applied_to(spec), holds_out=pilot, **rest)


def _solved(volume: Volume, block: Block, found: ChannelFindings, **rest: Any) -> Result:
    plan = volume.plan
    assert volume.background is not None
    own = replace(found, background=volume.background, optics=plan.optics)
    rest |= {"threads": plan.threads, "registry": plan.registry}
    return solve_block(block, plan.kernel, own, plan.spec, **rest)


@serial_blas
def start_volume(
    volume: Volume, found: ChannelFindings, callback: Callback | None, led: Overview | None = None
) -> Started:
    """Solve and judge a volume's leading piece. `led` is the overview of one that leads a file."""
    overview, leads = led or Overview(Voxels(volume, found.screen or ())), led is not None
    if resumed := _resumed(volume, found, overview):
        return resumed
    volume.store.clear(volume.t, volume.c)
    if overview.leader is None:
        return empty(volume, overview, found)
    with collect_warnings() as warnings, collect_notes() as notes:
        volume = replace(volume, background=own_background(volume, overview.voxels, found))
        tile, block = overview.leading_piece(volume)
        doubts = (*volume.plan.doubts, *overview.warnings, *found.warnings, *warnings)
        known = (*overview.notes, *found.notes)
        result = _solved(volume, block, found, callback=callback, doubts=doubts, notes=known)
    overview.warnings += warnings
    overview.notes += notes
    return recorded(volume, found, overview, tile, block, result, leads)


@serial_blas
def solve_tile(tile: Tile, callback: Callback | None, started: Started) -> Tiles:
    """Solve one more tile of a volume."""
    if tile in started.tiles:
        return started.tiles
    volume, found = started.volume, started.findings
    block = Voxels(volume, (found and found.screen) or volume.plan.spec.screen).tile(tile)
    if found and block.usable.any():
        result = _solved(volume, block, found, callback=callback)
        return _kept(volume, tile, result.data, result.model)
    nothing = np.zeros(block.values.shape, np.float32)
    return _kept(volume, tile, nothing, nothing + np.float32(volume.background or 0))


def empty(volume: Volume, overview: Overview, found: ChannelFindings | None = None) -> Started:
    chosen = {"iterations": 0, "reason": NOTHING_RECORDED, "suspect_voxels": overview.suspects}
    warning = f"Time point {volume.t} holds no measurement, so its result is zero."
    return Started(volume, found, chosen, [warning])


def recorded(
    volume: Volume,
    found: ChannelFindings,
    overview: Overview,
    tile: Tile,
    block: Block,
    result: Result,
    leads: bool,
) -> Started:
    """Store a volume's leading piece with its record. That of one that `leads` has the findings."""
    tiling, own = volume.plan.tiling, result.spec.chosen[0]
    chosen = {**own, "reason": found.reason, "suspect_voxels": overview.suspects}
    chosen["light_in"] = overview.total - own["background"] * overview.count
    warnings, notes = overview.warnings, overview.notes
    if leads:
        chosen = found.to_dict() | chosen | ({"own_notes": len(notes)} if notes else {})
        warnings, notes = [*warnings, *found.warnings], [*notes, *found.notes]
        if own["background"] != found.background:
            chosen["shared_background"] = found.background
    if notes:
        chosen["notes"] = notes
    if len(tiling) > 1:
        chosen |= {"tiles": [*tiling.counts], "overlap": [cuts.overlap for cuts in tiling.axes]}
    record: dict[str, Any] = {
        "chosen": chosen,
        "warnings": [*warnings, *result.warnings],
        "report": _report(volume, block, result, chosen),
    }
    kept = _kept(volume, tile, result.data, result.model)
    marks = {"checksum": overview.checksum, "findings": _digest(found), "leader": tile}
    volume.store.put_record(volume.t, volume.c, "volume", record | marks)
    left = [other for other in tiling if other != tile]
    return Started(volume, found, **record, left=left, history=result.history, tiles=kept)


def _resumed(volume: Volume, found: ChannelFindings, overview: Overview) -> Started | None:
    """The volume as an interrupted run left it, if that had the same pixels and findings."""
    t, c, tiling = volume.t, volume.c, volume.plan.tiling
    record = volume.store.record(t, c, "volume")
    # Releases up to 0.2 mixed the two into one checksum. The run's fingerprint vouches for those.
    marks = record.get("checksum"), record.get("findings")
    same = marks == (overview.checksum, _digest(found)) if "findings" in record else bool(record)
    if not same or (volume.describe and not record.get("report")):
        return None
    left = [tile for tile in tiling if not volume.store.has(t, c, tile)]
    if len(left) == len(tiling) or tuple(record.get("leader", ())) in left:
        return None
    volume = replace(volume, background=record["chosen"]["background"])
    about = {key: record[key] for key in ("chosen", "warnings", "report")}
    return Started(volume, found, **about, left=left, reused=len(tiling) - len(left))


def _digest(found: ChannelFindings) -> int:
    return zlib.crc32(json.dumps(replace(found, pilot=None).to_dict(), default=repr).encode())


def _kept(volume: Volume, tile: Tile, data: Array, model: Array) -> Tiles:
    if not np.isfinite(data.max()):
        raise FluodeconError("The result is too large for float32. Scale the input down.")
    weighted = partial(volume.plan.tiling.weighted, tile)
    stored = volume.store.put(volume.t, volume.c, tile, data := weighted(data))
    return {} if stored else {tile: [data, weighted(model)]}


def _report(volume: Volume, block: Block, result: Result, chosen: dict[str, Any]) -> str | None:
    if volume.describe is None:
        return None
    plan = volume.plan
    record = volume.describe(
        block.floats(),
        replace(result, spec=result.spec.model_copy(update={"chosen": (chosen,)})),
        plan.kernel,
        time=volume.t,
        shape=plan.tiling.shape,
        origin=block.origin,
    )
    return str(record.model_dump_json())
