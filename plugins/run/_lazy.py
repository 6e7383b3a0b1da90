"""Restores a Dask array as a Dask graph, with a chunk for each tile."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import delayed

from fluodecon import Array, ChannelFindings, FluodeconError, Result, warn
from fluodecon.running import (
    Callback,
    Scene,
    Started,
    Task,
    Tile,
    Tiles,
    Tiling,
    execute,
)

from ._blending import blended, touching
from ._restoration import Restoration
from ._suspects import to_warn_of


def restore_lazily(
    scene: Scene, like: Mapping[int, ChannelFindings] | None, callback: Callback | None
) -> Result:
    """A result whose `data` and `model` are TCZYX Dask arrays. Nothing is computed here."""
    if scene.spec.after:
        raise FluodeconError(
            "Stages after the solver need the finished result, so they cannot join a Dask graph. "
            "Put them in `before`, or give a NumPy array or a file."
        )
    source = scene.source.data
    meta = np.empty((0,) * source.ndim, source.dtype)
    copied = da.from_array(source, (1, 1, "auto", -1, -1), name=False, fancy=False, meta=meta)
    plans = {c: replace(plan, fixed_tiles=True) for c, plan in scene.plans.items()}
    restoration = Restoration(replace(scene, plans=plans), like, callback=callback)
    execute(restoration.plan(), defer=lambda task: _node(partial(_warning, task.work))(*task.needs))

    def stacked(layer: int) -> Any:
        def volume(t: int, c: int) -> Any:
            if c not in plans:
                return copied[t, c].astype(np.float32)
            return _chunks(restoration.deferred[t, c], plans[c].tiling, layer)

        return da.stack([da.stack([volume(t, c) for c in scene.setups]) for t in scene.times])

    return Result(
        data=stacked(0),
        model=stacked(1),
        history=[],
        spec=scene.spec.replace(chosen=()),
        iterations=scene.spec.iterations or 0,
        reason="nothing has been computed yet",
        warnings=scene.warnings,
        psfs={c: plan.kernel for c, plan in scene.plans.items() if not plan.fits},
    )


def _chunks(tasks: Mapping[Tile, Task], tiling: Tiling, layer: int) -> Any:
    """The object of one volume, or with `layer` 1 its model."""

    def chunk(tile: Tile) -> Any:
        share = tiling.share(tile)
        near = [tasks[other].value for other in touching(tiling, share)]
        blend = _node(partial(_blended, tiling, tile, layer))(*near)
        shape = tuple(span.stop - span.start for span in share)
        return da.from_delayed(blend, shape, meta=np.empty((0, 0, 0), np.float32))

    planes, rows, columns = map(range, tiling.counts)
    return da.block([[[chunk((z, y, x)) for x in columns] for y in rows] for z in planes])


def _node(function: Any) -> Any:
    """A function that Dask does not look into."""
    return delayed(function, name=f"restore-{uuid4().hex}", traverse=False)


def _warning(work: Callable[..., Any], *needs: Any) -> Any:
    """Nothing gathers a graph's values, so each task issues its own warnings."""
    value = work(*needs)
    if isinstance(value, Started) and not any(value is need for need in needs):
        for message in (*to_warn_of(value.chosen["suspect_voxels"]), *value.warnings):
            warn(f"At time {value.volume.t}, channel {value.volume.c}: {message}")
    return value


def _blended(tiling: Tiling, tile: Tile, layer: int, *near: Tiles) -> Array:
    parts = {other: layers[layer] for pieces in near for other, layers in pieces.items()}
    return blended(tiling, tiling.share(tile), parts.__getitem__)
