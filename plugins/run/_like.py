"""Findings that are frozen: those of an earlier output, or a `Findings`, for new images."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fluodecon import ChannelFindings, Findings, FluodeconError, Optics, PsfModel, Registry, Spec
from fluodecon.running import SETTLED, Scene, differences, file_layer

from ._provenance import chosen_in
from ._recall import leading_entries
from ._scale import scale_in
from ._store import digest

#: The keys of a spec that findings answer. Only the background may be given anew.
_FIXED = (*SETTLED, "smooth", "fit", "stop", "max_iterations", "scale")


@dataclass(frozen=True)
class Like:
    findings: Findings
    #: The output that holds them, and its record.
    path: Path | None = None
    chosen: tuple[dict[str, Any], ...] = ()
    #: By channel, what that output's input stated wrongly, and a flag or the spec put right.
    overruled: Mapping[int, Optics] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Any, registry: Registry) -> "Like":
        if isinstance(source, Findings):
            return cls(source)
        if not isinstance(source, str | os.PathLike):
            raise FluodeconError(
                f"like takes an output or `Findings`, not {type(source).__name__}."
            )
        path = Path(source).expanduser()
        if not (entries := leading_entries(chosen_in(path, registry))):
            fault = "holds no findings" if path.exists() else "does not exist"
            raise FluodeconError(f"'{path}' {fault}. Give --like one output of an earlier run.")
        spec = Spec.load(file_layer(path, registry), registry=registry)
        if any(entry.get("psf") == {"name": "array"} for entry in entries.values()):
            raise FluodeconError(
                f"'{path}' was restored with a PSF array, which it does not hold. "
                "Give that run's `Result.findings` instead."
            )
        found = {
            c: ChannelFindings.from_record(entry, spec, _optics(entry.get("optics", {})), registry)
            for c, entry in entries.items()
        }
        overruled = {c: _optics(entry.get("overruled", {})) for c, entry in entries.items()}
        return cls(Findings.of(spec, found), path, spec.chosen, overruled)

    @property
    def spec(self) -> Spec:
        """The spec for new images, which have scenes and time points of their own."""
        return self.findings.spec.replace(scene=None, time=None)

    @property
    def name(self) -> str:
        return f"'{self.path}'" if self.path else "the given findings"

    @property
    def given_psf(self) -> PsfModel | None:
        """The PSF, if it came as an array, which no spec names."""
        unnamed = not (self.spec.psf or self.spec.per_channel.psf)
        return next((f.psf for f in self.findings.values() if unnamed and not f.psf.needs()), None)

    def fingerprint(self) -> str:
        return digest([found.to_dict() for found in self.findings.values()])

    def check(self, spec: Spec, psf: PsfModel | None = None) -> None:
        """Refuse a request that the findings would overrule."""
        now, then = (
            s.to_dict() | {"per_channel": s.per_channel.to_dict()} for s in (spec, self.spec)
        )
        changed = [key for key in _FIXED if now.get(key) != then.get(key)]
        lists = now["per_channel"], then["per_channel"]
        changed += [
            key for key in {**lists[0], **lists[1]} if lists[0].get(key) != lists[1].get(key)
        ]
        changed += ["psf"] * (psf is not None and psf != self.given_psf)
        if keys := [key for key in dict.fromkeys(changed) if key != "background"]:
            raise FluodeconError(
                f"--like takes the {' and '.join(keys)} from {self.name}, so that the results can "
                "be compared. Leave out what changes that, or leave out --like."
            )
        rescale = [s.writer and s.writer.rescales() for s in (spec, self.spec)]
        if self.path and all(rescale) and not scale_in(self.chosen):
            raise FluodeconError(
                f"{self.name} is an integer output from before release 0.3, whose record lacks its "
                "scale. Give the `factor` in its metadata with --set writer.factor=NUMBER."
            )

    def findings_for(self, scene: Scene, flags: Collection[str]) -> dict[int, ChannelFindings]:
        """The findings for a scene that was taken alike. `flags` are the optics that were typed."""
        found = {}
        for c, plan in scene.plans.items():
            if c not in self.findings:
                raise FluodeconError(
                    f"There are no findings for channel {c} in {self.name}, but only for "
                    f"{', '.join(map(str, self.findings))}. Choose those with --channel."
                )
            own = found[c] = self.findings[c]
            faults = differences(plan.optics, own.optics)
            # Optics that the earlier run was told must not hide what a new file states.
            stated, before = scene.overruled(c), vars(self.overruled.get(c, Optics()))
            unexcused = differences(replace(Optics(**before), **stated), Optics(**before))
            for key, text in differences(replace(own.optics, **stated), own.optics).items():
                if key in unexcused and key not in flags:
                    faults[key] = text
            if faults:
                raise FluodeconError(
                    f"Channel {c} was not taken like {self.name}: {'; '.join(faults.values())}. "
                    "Restore it without --like, or give the right optics if the file is wrong."
                )
            if plan.spec.background != "auto":
                sources = replace(own.sources, background="stated")
                found[c] = replace(own, background=plan.spec.background, sources=sources)
        return found


def _optics(record: Mapping[str, Any]) -> Optics:
    z, y, x = (None if side == "unknown" else side for side in record.get("voxel_um", [None] * 3))
    return Optics(**{**record, "voxel_um": (z, y, x)})
