"""The first task of a file's channel: it gets the findings that all its other tasks are given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..errors import collect_warnings
from ..imaging.threads import serial_blas
from ..journal import Note, collect_notes
from ..solving.restore import restore
from ..solving.result import Callback
from ..spec.findings import LEADING_PIECE, ChannelFindings, Sources, recalled, stated_in
from ..spec.schema import Spec
from . import survey
from .solve import Started, empty, recorded, start_volume
from .volume import Overview, Volume, Voxels, checksum_of

_CALIBRATED = ("screen", "calibration", "background", "likelihood", "psf")


@serial_blas
def lead(
    volume: Volume,
    given: ChannelFindings | None,
    callback: Callback | None,
    others: Sequence[Volume] = (),
) -> Started:
    """Survey a volume along with `others`, unless findings are `given`, and start on it."""
    plan = volume.plan
    if given and given.screen is not None:
        overview = Overview(Voxels(volume, given.screen))
    else:
        overview = Overview(Voxels(volume, plan.spec.screen), survey.with_surveyed_screens)
    if overview.leader is None:
        return empty(volume, overview)
    earlier = volume.store.record(volume.t, volume.c, "volume")
    if not given and earlier.get("checksum") == overview.checksum:
        chosen = earlier["chosen"]
        given = ChannelFindings.from_record(chosen, plan.spec, plan.optics, plan.registry)
        volume = replace(volume, background=chosen["background"])
    if not given:
        return _survey(volume, overview, others, callback)
    with collect_warnings():  # The survey's own warnings have those of its PSF.
        volume = replace(volume, plan=plan.with_psf(given.psf, given.sized_for))
    if given.pilot == LEADING_PIECE:
        given = replace(given, pilot=checksum_of(overview.leading_piece(volume)[1].values))
    return start_volume(volume, replace(given, screen=overview.voxels.screens), callback, overview)


def follow(volume: Volume, callback: Callback | None, leader: Started) -> Started:
    """Start on another time point under the leader's findings."""
    if volume.t == leader.volume.t:
        return leader
    if leader.findings is None:
        return lead(volume, None, callback)
    plan = replace(leader.volume.plan, threads=volume.plan.threads)
    found = replace(leader.findings, notes=tuple(leader.chosen.get("notes", ())))
    return start_volume(replace(volume, plan=plan), found, callback)


def _survey(
    volume: Volume, overview: Overview, others: Sequence[Volume], callback: Callback | None
) -> Started:
    """The stop is found by a pilot run on the leading piece, which so needs no solving again."""
    with collect_warnings() as warnings, collect_notes() as notes:
        spec, about = _calibrated(volume, overview, others, warnings, notes)
        assert spec.psf
        plan, sources = volume.plan.with_psf(spec.psf), about["sources"]
        volume = replace(volume, plan=plan, background=about["background"])
        tile, block = overview.leading_piece(volume)
        result = restore(
            block,
            plan.kernel,
            spec.model_copy(update={"background": volume.background}),
            tune=survey.tuned,
            voxel_um=plan.optics.voxel_um,
            threads=plan.threads,
            registry=plan.registry,
            callback=callback,
            doubts=(*plan.doubts, *overview.warnings, *warnings),
            notes=(*overview.notes, *notes),
        )
    if result.spec.chosen[0].get("reached_limit"):
        sources = {**sources, "stop": "assumed"}
    found = ChannelFindings.settled_in(
        result.spec,
        optics=plan.optics,
        background=spec.background,
        sized_for=plan.sized_for,
        errors=tuple(about["errors"].items()),
        reason=result.reason,
        sources=Sources(**sources),
        pilot=None if spec.iterations else checksum_of(block.values),
        warnings=tuple(warnings),
        notes=tuple(notes),
    )
    return recorded(volume, found, overview, tile, block, result, leads=True)


def _calibrated(
    volume: Volume,
    overview: Overview,
    others: Sequence[Volume],
    warnings: list[str],
    notes: list[Note],
) -> tuple[Spec, dict[str, Any]]:
    """A fit takes long, so what it found is kept for a resumed run."""
    plan, store, place = volume.plan, volume.store, (volume.t, volume.c)
    earlier = store.record(*place, "survey")
    if earlier.get("checksum") == overview.checksum:
        warnings += [text for text in earlier["warnings"] if text not in overview.warnings]
        notes += [note for note in earlier["notes"] if note not in overview.notes]
        spec = recalled(plan.spec, earlier["findings"], plan.registry)
        unstored = {"sources": stated_in(plan.spec), "errors": {}, "background": spec.background}
        return spec, unstored | earlier
    store.clear(*place)
    spec, about = survey.calibrated(overview, others)
    if plan.fits:
        findings = {key: value for key, value in spec.to_dict().items() if key in _CALIBRATED}
        record = {"findings": findings, **about, "warnings": warnings, "notes": notes}
        store.put_record(*place, "survey", record | {"checksum": overview.checksum})
    return spec, about
