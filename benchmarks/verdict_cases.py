"""Stacks of all qualities, drawn at random, each with a second scan and its truth."""

from dataclasses import dataclass, replace

import numpy as np

from fluodecon import Array

from . import faults
from .lifelike_microscope import Microscope
from .specimens import imaged

_SHAPE = (28, 88, 88)
#: Each microscope, with the peak photons of a well exposed stack.
_MICROSCOPES = {
    "widefield": (Microscope(1.4, 1.515, (0.25, 0.1, 0.1)), 3000),
    "confocal": (Microscope(1.4, 1.515, (0.17, 0.065, 0.065), modality="confocal"), 200),
    "widefield water": (Microscope(1.2, 1.333, (0.3, 0.11, 0.11), 600), 3000),
    "spinning disk": (Microscope(1.35, 1.515, (0.25, 0.1, 0.1), 580, "spinning-disk"), 500),
}
_KINDS = ("cells", "spots", "nuclei", "network", "membranes")
#: Every second stack has one of these flaws. The others are sound.
_FLAWS = ("dim", "deep", "very dim", "deep and dim", "coarse steps", "wrong NA", "mismatched oil")
_FLAWS += ("offset lines", "ripple", "bump", "half the pixel size")


@dataclass(frozen=True)
class Pair:
    name: str
    #: Empty for a sound stack.
    flaw: str
    scans: tuple[Array, Array]
    stated: dict[str, object]
    truth: Array | None


def pair(seed: int) -> Pair:
    """The seed fixes everything, and successive seeds go through the kinds."""
    rng, kind = np.random.default_rng(seed), _KINDS[seed % len(_KINDS)]
    name = list(_MICROSCOPES)[seed // 2 % len(_MICROSCOPES)]
    flaw = _FLAWS[seed // 2 % len(_FLAWS)] if seed % 2 else ""
    scope, peak = _MICROSCOPES[name]
    peak *= rng.uniform(0.4, 1.6) / (100 if flaw == "very dim" else 12 if "dim" in flaw else 1)
    scope = replace(scope, roughness_nm=12, rim_loss=0.2, coma_nm=rng.uniform(0, 25))
    deep = "deep" in flaw
    if scope.immersion < 1.4:
        scope = replace(scope, extra_glass_um=rng.uniform(-1, 1) * 8 + 40 * deep)
    else:
        medium, depth = (1.35, rng.uniform(15, 30)) if deep else (1.46, rng.uniform(1, 8))
        scope = replace(scope, medium=medium, depth_um=depth)
    if flaw == "mismatched oil":
        scope = replace(scope, wrong_oil=0.015, astigmatism_nm=60)
    field = imaged(kind, scope, _SHAPE, seed, rng.uniform(0.5, 1.2))
    scans, truth = [field.recorded(peak, 0.02 * peak, 2 * seed + n) for n in (0, 1)], field.truth
    stated = scope.stated()
    if flaw == "coarse steps":
        scans, truth = [scan[::3] for scan in scans], truth[::3]
        stated["voxel_um"] = (3 * scope.voxel_um[0], *scope.voxel_um[1:])
    if flaw == "wrong NA":
        stated["na"] = round(0.65 * scope.na, 2)
    if flaw == "half the pixel size":
        stated["voxel_um"] = faults.wrong_voxel(scope.voxel_um, pixel=0.5)
    if flaw == "offset lines":
        scans = [faults.line_offset(scan, 2) for scan in scans]
    if flaw == "bump":
        scans = [faults.bump(scan, _SHAPE[0] // 2, 4) for scan in scans]
    if flaw == "ripple":
        scans = [faults.ripple(s, 0.3 * s.std(), (0.06, 0.08), seed=n) for n, s in enumerate(scans)]
    return Pair(f"{kind}, {name}", flaw, (scans[0], scans[1]), stated, truth)
