"""The plan that restores a scene, and what its tasks have found."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fluodecon import (
    Array,
    ChannelFindings,
    Findings,
    FluodeconError,
    Image,
    LazyArray,
    Progress,
    Region,
    Result,
    Spec,
    working,
)
from fluodecon.running import (
    LEADING_PIECE,
    NOTHING_RECORDED,
    Callback,
    Note,
    Plan,
    Row,
    Scene,
    Started,
    Store,
    Task,
    Tile,
    Tiles,
    Tiling,
    Volume,
    collect_notes,
    collect_warnings,
    follow,
    lead,
    solve_tile,
)

from ._blending import blended
from ._budget import lanes_for, work_of
from ._choosing import candidates, sample_of
from ._noise_map import for_noise
from ._recall import Recorded, signature
from ._store import Pieces
from ._suspects import to_note, to_warn_of

#: The stored spec records the choices for this many volumes, so that it stays readable as a spec.
_MOST_CHOSEN, _MOST_WARNINGS = 5000, 50
#: What a judge may measure, as a record names it.
FIGURES = ("resolution_xy_nm", "resolution_z_nm", "noise_share", "psf_check")


class Restoration:
    """Restores a scene under the findings that it is `like`, and surveys the other channels.

    `recorded` repeats an earlier run instead. With a `store`, pieces wait there and an interrupted
    run goes on. `describers` make each channel's record for a report. `advance(work, skipped)` is
    told of each finished piece. `here` is false if the tasks go to a cluster. A `complete` record
    has every volume, however many there are.
    """

    def __init__(
        self,
        scene: Scene,
        like: Mapping[int, ChannelFindings] | None = None,
        recorded: Recorded | None = None,
        *,
        store: Pieces | None = None,
        callback: Callback | None = None,
        describers: Mapping[int, Callable[..., Any]] | None = None,
        advance: Callable[[int, bool], object] = lambda work, skipped: None,
        label: str = "",
        here: bool = True,
        complete: bool = False,
    ) -> None:
        self.scene, self._recorded = scene, recorded.volumes if recorded else {}
        # Flaws differ from file to file, so each file's screens are its own.
        self._like = {
            c: replace(
                found, screen=None, pilot=None if found.pilot == LEADING_PIECE else found.pilot
            )
            for c, found in (like or {}).items()
        }
        self._store, self._describers = store, describers or {}
        self._callback, self._advance, self._label, self._here = callback, advance, label, here
        self._complete = complete
        #: By channel: its plan, its findings, and the time point that led it.
        self.plans = dict(scene.plans)
        self.found: dict[int, ChannelFindings] = {}
        self.leaders: dict[int, int] = {}
        #: By time point and channel, the volume's entry in the record.
        self.chosen: dict[tuple[int, int], dict[str, Any]] = {}
        self.suspects: dict[int, Counter[str]] = {}
        #: Each message once, in order.
        self.warnings = dict.fromkeys(scene.warnings)
        #: The result's, which a stage after the solver may yet change.
        self.shape = scene.shape
        #: What the stages found.
        self.notes = list(scene.notes)
        #: What the `describers` made, as JSON, for a report.
        self.reports: list[str] = []
        #: How many pieces were found in the store, and how many were solved.
        self.reused = 0
        self.solved = 0
        #: By volume, the tasks of its tiles. Only a lazy run keeps them.
        self.deferred: dict[tuple[int, int], dict[Tile, Task]] = {}
        self._pieces: dict[tuple[int, int], Tiles] = {}
        self._left: dict[tuple[int, int], Sequence[Tile]] = {}
        #: For the volumes that are not tiled like their channel's first. An empty one has no tiles.
        self._tilings: dict[tuple[int, int], Tiling | None] = {}
        self._history: dict[tuple[int, int], list[Row]] = {}

    def plan(self, crowded: bool = False) -> Iterator[Plan]:
        """A plan for each series. `crowded` says that other scenes have work to do too."""
        series = self.scene.series()
        for c, times in series:
            alone = not crowded and len(series) <= 2 * self.plans[c].threads
            yield self._series(c, times, 1 if alone or len(times) > 1 else self._lanes(c))

    def survey(
        self, c: int, times: Sequence[int], lanes: int = 1, others: Sequence[Volume] = ()
    ) -> Task:
        """The task that gives a channel its findings, and starts on its leading volume."""
        given = self._like.get(c)
        if earlier := [t for t in times if (t, c) in self._recorded]:
            t = max(earlier, key=lambda t: self._recorded[t, c].leads)
            times, given = [t], self._recorded[t, c].findings
        describe = self._describers.get(c) if c not in self.leaders else None
        volume = replace(self._volume(times[0], c, lanes), describe=describe)
        work = partial(_lead, volume, times, others, given, self.scene.shape[:2] != (1, 1))
        return Task(partial(work, self._watcher(f"channel {c}")), (), self._started, lanes)

    def _series(self, c: int, times: Sequence[int], lanes: int) -> Plan:
        leading = self.survey(c, times, lanes)
        yield [leading]
        lanes = self._lanes(c) if len(times) > 2 else 1
        yield (self._tiles(t, c, leading.value, lanes) for t in times)

    def _tiles(self, t: int, c: int, leader: Started, lanes: int) -> Plan:
        place, started = f"time {t}, channel {c}", leader
        if (t, c) not in self._left:
            work = partial(follow, self._volume(t, c, lanes))
            yield [first := self._task(work, place, (leader,), self._started, lanes)]
            started = first.value
        tiling, gather = self.plans[c].tiling, partial(self._solved, t, c)
        tasks = {
            tile: self._task(
                partial(solve_tile, tile), f"{place}, tile {list(tile)}", (started,), gather
            )
            for tile in self._left.pop((t, c), tiling)
        }
        if self.plans[c].fixed_tiles:
            self.deferred[t, c] = tasks
        yield tasks.values()

    def _volume(self, t: int, c: int, lanes: int) -> Volume:
        plan, earlier = self.scene.plans[c], self._recorded.get((t, c))
        plan = replace(plan, threads=max(plan.threads // lanes, 1))
        background = earlier.background if earlier else None
        return Volume(
            self.scene.source.data, t, c, plan, self._store or Store(), background=background
        )

    def _task(self, work: Any, place: str, needs: Any, gather: Any, lanes: int = 1) -> Task:
        named = place if self.scene.shape[:2] != (1, 1) else ""
        return Task(partial(_at, named, work, self._watcher(place)), needs, gather, lanes)

    def _watcher(self, place: str) -> Callback:
        doing = " ".join(filter(None, ("restoring", self._label, place * (self.scene.pieces > 1))))
        return partial(_watch, doing, self._callback)

    def _lanes(self, c: int) -> int:
        return 1 if self._callback or not self._here else lanes_for(self.plans[c])

    def _started(self, started: Started) -> Started:
        t, c, plan = started.volume.t, started.volume.c, started.volume.plan
        measured = started.chosen["reason"] != NOTHING_RECORDED
        leads = c not in self.leaders or (measured and c not in self.found)
        if leads:
            self.leaders[c] = t
            self.plans[c] = replace(plan, threads=self.plans[c].threads)
        if leads and started.findings:
            self.found[c] = started.findings
        if not measured or plan.tiling != self.plans[c].tiling:
            self._tilings[t, c] = plan.tiling if measured else None
        if leads or self._complete or len(self.chosen) < _MOST_CHOSEN:
            self.chosen[t, c] = started.chosen
        if not self._store or started.tiles:
            self._history[t, c], self._pieces[t, c] = started.history, dict(started.tiles)
        self._left[t, c] = started.left
        self.suspects.setdefault(c, Counter()).update(started.chosen["suspect_voxels"])
        self.warn(f"Channel {c}: " * (len(self.plans) > 1) + text for text in started.warnings)
        self.reports += filter(None, [started.report])
        self.reused += started.reused
        self.solved += measured and not started.reused
        self._advance(
            self._worth(t, c) * (len(plan.tiling) - len(started.left)), started.reused > 0
        )
        return replace(started, volume=replace(started.volume, describe=None), report=None)

    def _solved(self, t: int, c: int, pieces: Tiles) -> None:
        self.solved += 1
        if pieces:
            self._pieces[t, c] |= pieces
        self._advance(self._worth(t, c), False)

    def _worth(self, t: int, c: int) -> int:
        """One tile's part of the work that was planned, even if a fit has changed the tiles."""
        planned, tiling = self.scene.plans[c], self._tilings.get((t, c)) or self.plans[c].tiling
        return work_of(planned) * len(planned.tiling) // len(tiling)

    def warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            full = len(self.warnings) >= _MOST_WARNINGS and message not in self.warnings
            self.warnings["Further warnings are not shown." if full else message] = None

    def suspect_lines(self, by_channel: bool) -> Iterator[str]:
        """The voxels to warn of."""
        for c, suspects in self.suspects.items():
            yield from (f"Channel {c}: " * by_channel + text for text in to_warn_of(suspects))

    def image(self, layer: int = 0) -> Image:
        """The lazy result, before the later stages: the object, or with `layer` 1 the model."""
        if self.plans and not self.found:
            raise FluodeconError("Every voxel is NaN, infinite or saturated: nothing to restore.")
        tilings = {c: plan.tiling for c, plan in self.plans.items()}
        scene = self.scene
        get = self._getter(layer)
        data, times, channels, others = (
            scene.source.data,
            scene.times,
            list(scene.setups),
            self._tilings,
        )

        def read(i: int, j: int, region: Region) -> Array:
            t, c = times[i], channels[j]
            if c not in tilings:
                return data[t, c, *region]
            if tiling := others.get((t, c), tilings[c]):
                return blended(tiling, region, partial(get, t, c))
            return np.zeros([span.stop - span.start for span in region], np.float32)

        return replace(scene.chosen_part(), data=LazyArray(scene.shape, np.float32, read), notes=())

    def of_noise(self, store: Pieces | None = None) -> "Restoration":
        """Once this is done, the restoration that gives the standard deviation of its result."""
        scene, like, recorded = for_noise(
            replace(self.scene, plans=self.plans), self.found, self.chosen
        )
        return Restoration(scene, like, recorded, store=store, here=self._here)

    def finished(self) -> Image:
        """The object after the stages that follow the solver."""
        image = self.image()
        with collect_warnings() as warnings, collect_notes() as notes:
            for stage in self.scene.spec.after:
                image = stage.apply(image)
        self.warn(warnings)
        self.notes += notes
        self.shape = image.shape
        return image

    def entries(self) -> list[dict[str, Any]]:
        """The record: each volume's choices and figures, and each channel's optics."""
        entries, voxels = [], math.prod(self.scene.shape[2:])
        for (t, c), choices in sorted(self.chosen.items()):
            about = {**_optics_record(self.scene, c), "psf": self.plans[c].model.to_dict()}
            about = about if t in (self.scene.times[0], self.leaders[c]) else {}
            tiles = self._tilings.get((t, c), self.plans[c].tiling) or ()
            light = sum(float(self._getter()(t, c, tile).sum(dtype=np.float64)) for tile in tiles)
            figures = {"voxels": voxels, "light_out": light}
            entries.append({"time": t, "channel": c, **about, **choices, **figures})
        if self.notes:
            entries[:1] = [{**next(iter(entries), {}), "stages": self.notes}]
        if self._store and entries:
            entries[0]["input"] = signature(self.scene.stored)
        return entries

    def resolved(self, entries: Sequence[dict[str, Any]]) -> Spec:
        """The spec, with as much of the record as it has room for."""
        kept = (entry for n, entry in enumerate(entries) if n < _MOST_CHOSEN or "psf" in entry)
        return self.scene.spec.model_copy(update={"chosen": tuple(kept)})

    def _getter(self, layer: int = 0) -> Callable[[int, int, Tile], Array]:
        store = self._store
        return store.get if store and store.holds_tiles else partial(_held, self._pieces, layer)

    def result(self) -> Result:
        """The restored scene, in TCZYX arrays."""
        several = self.scene.shape[:2] != (1, 1)
        with collect_warnings() as warnings:
            image = self.finished()
            pieces = [layers for tiles in self._pieces.values() for layers in tiles.values()]
            if len(pieces) == 1 and not (several or self.scene.spec.after):
                data, model = (layer[None, None] for layer in pieces[0])
            else:
                data = np.asarray(image.data, np.float32)
                model = np.asarray(self.image(layer=1).data)
        self.warn(warnings)
        leading = {c: self.chosen[t, c] for c, t in self.leaders.items()}
        notes: list[Note] = [
            {**note, "channel": c} for c in leading for note in leading[c].get("notes", ())
        ]
        notes += [
            {"topic": "voxels", "text": text, "channel": c}
            for c, suspects in self.suspects.items()
            for text in to_note(suspects)
        ]
        return Result(
            data=data,
            model=model,
            history=[
                {**row, "time": t, "channel": c} if several else row
                for (t, c), rows in sorted(self._history.items())
                for row in rows
            ],
            spec=self.resolved(self.entries()),
            iterations=max((choices["iterations"] for choices in self.chosen.values()), default=0),
            reason="; ".join(dict.fromkeys(choices["reason"] for choices in self.chosen.values())),
            warnings=(*self.suspect_lines(several), *self.warnings),
            image=image.with_pixels(data),
            psfs={c: plan.kernel for c, plan in self.plans.items()},
            verdicts={c: leading[c]["verdict"] for c in leading if "verdict" in leading[c]},
            figures={c: {k: leading[c][k] for k in FIGURES if k in leading[c]} for c in leading},
            notes=(*notes, *self.notes),
            findings=Findings.of(self.scene.spec, self.found),
        )


def _optics_record(scene: Scene, c: int) -> dict[str, Any]:
    """A channel's name, its optics and where they came from, as plain data."""

    def plain(optics: Mapping[str, Any]) -> dict[str, Any]:
        sides = [side or "unknown" for side in optics.get("voxel_um", ())]
        return {**optics, **({"voxel_um": sides} if sides else {})}

    setup = scene.setups[c]
    record = {
        "channel_name": setup.optics.name,
        "optics": plain({key: getattr(setup.optics, key) for key in setup.sources}),
        "optics_from": dict(setup.sources),
        "overruled": plain(scene.overruled(c)),
    }
    return {key: value for key, value in record.items() if value}


def _lead(
    volume: Volume,
    times: Sequence[int],
    others: Sequence[Volume],
    given: ChannelFindings | None,
    named: bool,
    watch: Callback,
) -> Any:
    if len(times) > 1 and (sample := sample_of([candidates(volume, times)])):
        volume, *others = sample
    return _at(f"time {volume.t}, channel {volume.c}" * named, lead, volume, given, watch, others)


def _at(place: str, work: Callable[..., Any], *arguments: Any) -> Any:
    """Do work, and name its place in an error."""
    try:
        return work(*arguments)
    except FluodeconError as error:
        if not place:
            raise
        raise FluodeconError(f"At {place}: {error}") from error


def _watch(doing: str, callback: Callback | None, progress: Progress) -> bool | None:
    working(f"{doing}: iteration {progress.iteration}")
    return callback and callback(progress)


def _held(pieces: Mapping[tuple[int, int], Tiles], layer: int, t: int, c: int, tile: Tile) -> Array:
    return pieces[t, c][tile][layer]


def scene_work(scene: Scene) -> int:
    """The voxels that the solver handles, with overlaps and margins."""
    return len(scene.times) * sum(len(p.tiling) * work_of(p) for p in scene.plans.values())
