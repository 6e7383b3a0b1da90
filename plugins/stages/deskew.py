"""Sets stage-scanned light-sheet data upright."""

import contextvars
import math
import warnings
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat, field_validator

from fluodecon import (
    Array,
    FluodeconError,
    Image,
    Optics,
    PsfModel,
    Register,
    Spec,
    hookimpl,
    note,
    option,
    warn,
)

from ._moving import Resampling, fluorescent
from ._resampling import Pass, affine_passes
from ._sample import middle_of_plane, spread_over

#: Outside these angles between sheet and scan, the value is surely a mistake.
_ANGLES = 5, 85
#: No volume grows by more than this many voxels for each plane.
_MOST_SHEAR = 200
#: The skew is checked on this many pairs of planes.
_PAIRS = 12
#: Another skew is likelier if its planes correlate this much better, and in this share of pairs.
_BETTER, _MOST_PAIRS = 0.1, 0.75


@dataclass(frozen=True)
class _Scan:
    """Plane k lies k · `spacing_um` along the detection axis, and k · `shear` voxels sideways."""

    angle_deg: float
    step_um: float
    axis: int
    pixel_um: float

    @property
    def shear(self) -> float:
        travel = self.step_um * math.cos(math.radians(self.angle_deg))
        return math.copysign(travel / self.pixel_um, self.angle_deg)

    @property
    def spacing_um(self) -> float:
        return self.step_um * abs(math.sin(math.radians(self.angle_deg)))


class Deskew(Resampling):
    """Sets stage-scanned light-sheet data upright, once it is restored with a sheared PSF."""

    angle_deg: float | None = option(
        None,
        "The angle between the light sheet and the stage's travel; by default the file's. "
        "It is negative if the sample moves towards higher X or Y from one raw plane to the next.",
    )
    step_um: PositiveFloat | None = option(
        None, "How far the stage moves between planes. By default, the voxel's Z side."
    )
    axis: Literal["auto", "x", "y"] = option(
        "auto", "The axis along which the sample moves. `auto` is the file's, or else X."
    )
    rotate: bool = option(False, "Whether to turn the volume so that the coverslip is level.")
    psf_recorded: Literal["auto", "upright", "skewed"] = option(
        "auto",
        "Whether a measured PSF is upright, or skewed by a stage scan like the image. "
        "`auto` tells from how it leans.",
    )
    sheared_psf: PsfModel = option(
        "sheared",
        "The model that shears an upright PSF. The stage sets its options.",
        added="sheared",
    )

    @field_validator("angle_deg", mode="before")
    @classmethod
    def _without_unit(cls, typed: object) -> object:
        if isinstance(typed, str):
            return typed.lower().replace("−", "-").removesuffix("deg").removesuffix("°").strip()
        return typed

    def to_dict(self) -> dict[str, Any]:
        table = super().to_dict()
        # The default is left out, so that runs which began without this option can be resumed.
        if self.sheared_psf.name == Deskew.model_fields["sheared_psf"].default:
            del table["sheared_psf"]
        return table

    def check(self, spec: Spec) -> None:
        if any(stage is self for stage in spec.before):
            raise FluodeconError(
                "deskew belongs after the solver, which restores the raw planes with a PSF that is "
                "sheared to match. Give --set after=deskew."
            )

    def check_input(self, image: Image) -> None:
        self._scan(image.optics(0))
        if image.shape[2] == 1:
            raise FluodeconError(
                "deskew needs a stack, but the image has one plane. If its time points or channels "
                "are the planes of the scan, give --axes."
            )

    def psf_for(self, model: PsfModel, optics: Optics) -> PsfModel:
        scan = self._scan(optics)
        skewed = self.psf_recorded == "skewed" or model.skewed
        if self.psf_recorded == "auto" and "voxel_um" not in model.needs():
            lean = _psf_lean(model, optics, scan.axis)
            skewed = abs(lean) > min(0.4, abs(scan.shear) / 2)
            if skewed and lean * scan.shear > 0:
                raise FluodeconError(
                    f"The PSF leans as if it was scanned at {-scan.angle_deg:g}°, but the angle is "
                    f"{scan.angle_deg:g}°. Change the sign of after.deskew.angle_deg, or say how "
                    "the PSF was recorded with --set after.deskew.psf_recorded=upright."
                )
            if skewed and not 0.75 < abs(lean / scan.shear) < 1.3:
                warn(
                    f"The PSF leans by {abs(lean):.1f} pixels for each plane, and the image by "
                    f"{abs(scan.shear):.1f}. Record the beads with the image's stage step."
                )
            found = "leans like the image, so it is used as it is" if skewed else "is upright"
            note(self.name, f"The PSF {found}{', so it is sheared to match' * (not skewed)}.")
        if skewed:
            return model
        table = {"angle_deg": scan.angle_deg, "step_um": scan.step_um, "axis": "zyx"[scan.axis]}
        return self.sheared_psf.replace(upright=model, **table)

    def apply(self, image: Image) -> Image:
        self.check_input(image)
        scan = self._scan(image.optics(0))
        _warn_of_another_skew(image, scan)
        depth, length = image.shape[2], image.shape[2 + scan.axis]
        first = max(-scan.shear * (depth - 1), 0)
        shear = np.eye(4)[scan.axis] - (scan.shear, 0, 0, first)
        shape, sides = list(image.shape[2:]), [scan.spacing_um, *image.voxel_um[1:]]
        shape[scan.axis] = math.ceil(length + abs(scan.shear) * (depth - 1) - 1e-6)
        passes, name = [Pass(scan.axis, shear)], "ZYX"[scan.axis]
        filled = (
            f"Plane k has data in {length} voxels along {name}, from {first:.2f} "
            f"{'−' if scan.shear < 0 else '+'} {abs(scan.shear):.3f} k on"
        )
        if self.rotate:
            turn, (shape[0], shape[scan.axis]) = _levelling(scan, depth, length, first)
            passes, sides[0] = [*passes, *turn], scan.pixel_um
            filled = f"The data fill a parallelogram in the Z{name} plane"
        note(
            self.name,
            f"Deskewed{' and levelled' * self.rotate} along {name}, for an angle of "
            f"{scan.angle_deg:g}° and a stage step of {scan.step_um:g} µm. Planes are now "
            f"{sides[0]:.4g} µm apart. {filled}; the other voxels hold {self._filling}.",
            angle_deg=scan.angle_deg,
            step_um=scan.step_um,
            axis=name.lower(),
            methods="The stage scan was deconvolved on its raw grid with a skewed PSF, and then "
            f"deskewed{' and rotated to the coverslip' * self.rotate} "
            f"(angle {scan.angle_deg:g}°, step {scan.step_um:g} µm).",
            shear_voxels_per_plane=round(scan.shear, 6),
            plane_spacing_um=round(sides[0] or 0, 6),
        )
        return replace(
            self._resampled(image, shape, lambda t, c: passes),
            voxel_um=(sides[0], sides[1], sides[2]),
            skew_deg=None,
            # The new axes are not the stage's, and the corner is no place that was imaged.
            position_um=(None, None, None),
        )

    def _scan(self, optics: Optics) -> _Scan:
        angle = optics.skew_deg if self.angle_deg is None else self.angle_deg
        axis = "zyx".index(optics.skew_axis if self.axis == "auto" else self.axis)
        step, pixel = self.step_um or optics.voxel_um[0], optics.voxel_um[axis]
        if angle is None:
            raise FluodeconError(
                "deskew needs the angle between the light sheet and the stage's travel, which the "
                "file does not state. Give --set after.deskew.angle_deg=X, such as 31.8."
            )
        if not step or not pixel:
            raise FluodeconError(
                "deskew needs the stage's step and the pixel size. "
                "Give --voxel-um Z,Y,X, with the step as Z."
            )
        # Some programs write −32° as 148°.
        folded = angle - math.copysign(180, angle) if 90 < abs(angle) < 180 else angle
        if not _ANGLES[0] <= abs(folded) <= _ANGLES[1]:
            raise FluodeconError(
                f"deskew: an angle of {angle:g}° between the light sheet and the stage's travel "
                f"cannot be right. Give it in degrees, from {_ANGLES[0]} to {_ANGLES[1]}."
            )
        scan = _Scan(folded, step, axis, pixel)
        if abs(scan.shear) > _MOST_SHEAR:
            raise FluodeconError(
                f"deskew: a step of {step:g} µm cannot be right for pixels of {pixel:g} µm. "
                "Give both in µm."
            )
        return scan


def _warn_of_another_skew(image: Image, scan: _Scan) -> None:
    if better := _likelier_skew(image, scan.axis, scan.shear):
        axis, sign = better
        warn(
            "The planes line up better with another skew than the one given. If the result "
            f"leans, give --set after.deskew.axis={'zyx'[axis]} and "
            f"--set after.deskew.angle_deg={sign * abs(scan.angle_deg):g}."
        )


def _levelling(
    scan: _Scan, depth: int, length: int, first: float
) -> tuple[list[Pass], tuple[int, int]]:
    """The passes that turn a deskewed volume until the scan runs along its rows, and its new size.

    Turning the raw data directly would interpolate along the scan, where it is sampled coarsely.
    """
    angle, planes = math.radians(scan.angle_deg), scan.spacing_um / scan.pixel_um
    cos, sin = math.cos(angle), math.sin(angle)
    # One more voxel at each end takes the light that interpolation spreads.
    height = math.ceil(length * abs(sin) + planes * cos) + 2
    width = math.ceil(length * cos + depth * scan.step_um / scan.pixel_um) + 2
    turn = np.array([[cos / planes, sin / planes], [-sin, cos]])
    middle = np.array([depth - 1, length - 1 + scan.shear * (depth - 1) + 2 * first]) / 2
    matrix, axes = np.eye(4), [0, scan.axis]
    matrix[np.ix_(axes, axes)] = turn
    matrix[axes, 3] = middle - turn @ ((height - 1) / 2, (width - 1) / 2)
    return affine_passes(matrix), (height, width)


def _psf_lean(model: PsfModel, optics: Optics, axis: int) -> float:
    """The voxels by which a PSF's bright core moves along an axis for each plane."""

    def compute() -> Array:
        with warnings.catch_warnings(action="ignore"):
            return model.compute(optics, model.extent(optics, (33, 65, 65)))

    # What the model has to say belongs to its real use, so it is asked outside the run's context.
    psf = np.array(contextvars.Context().run(compute), float, ndmin=3)
    core = np.maximum(psf - 0.2 * psf.max(), 0)
    places = np.nonzero(core > 0)
    if not core.any() or not np.ptp(places[0]):
        return 0.0
    moments = np.cov(places[0], places[axis], aweights=core[places], bias=True)
    return float(moments[0, 1] / moments[0, 0])


def _likelier_skew(image: Image, axis: int, shear: float) -> tuple[int, int] | None:
    """The axis and the sign of a skew that lines neighbouring planes up clearly better, if any."""
    from scipy.ndimage import gaussian_filter

    gap = min(max(round(3 / abs(shear)), 1), image.shape[2] - 1)
    lag = round(abs(shear) * gap)
    if lag < 2 or min(*image.shape[3:], 768) < 4 * lag or not fluorescent(image):
        return None
    skews = [(a, sign) for a in (1, 2) for sign in (1, -1)]
    products, energies = [], []
    for z in spread_over(image.shape[2] - gap, _PAIRS):
        planes = [middle_of_plane(image.data, 0, fluorescent(image)[0], z + n) for n in (0, gap)]
        here, there = (gaussian_filter(p, 1) - gaussian_filter(p, 3) for p in planes)
        inner = here[lag:-lag, lag:-lag]
        moved = (np.roll(there, sign * lag, a - 1)[lag:-lag, lag:-lag] for a, sign in skews)
        products.append([np.vdot(inner, plane) for plane in moved])
        energies.append(np.vdot(inner, inner))
    scores = np.array(products) / (sum(energies) or 1)
    gains = scores - scores[:, [skews.index((axis, 1 if shear > 0 else -1))]]
    best = int(gains.sum(axis=0).argmax())
    steady = np.average(gains[:, best] > 0, weights=np.sqrt(energies) + 1e-30) >= _MOST_PAIRS
    return skews[best] if gains[:, best].sum() > _BETTER and steady else None


@hookimpl
def register_stages(register: Register) -> None:
    register(Deskew)
