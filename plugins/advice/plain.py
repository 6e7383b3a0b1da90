"""Questions optics that no microscope has, or that were probably mistyped."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from fluodecon import Adviser, FluodeconError, Image, Optics, Register, Registry, hookimpl, warn

#: The usual range of each value, and its name in words.
_PLAUSIBLE = {
    "na": (0.02, 1.7, "An NA of {}"),
    "immersion_index": (1.0, 1.8, "An immersion index of {}"),
    "emission_nm": (300, 1000, "Emission at {} nm"),
    "excitation_nm": (250, 1800, "Excitation at {} nm"),
    "pinhole_au": (0.0, 20, "A pinhole of {} Airy units"),
    "voxel_um": (0.005, 50, "A voxel side of {} µm"),
}
#: Cameras are often twice as coarse as Nyquist, which the verdict covers. This may be a mistake.
_COARSE = 3.0
#: No one samples this many times finer than Nyquist on purpose, not even for STED.
_FINE = 20.0
#: Voxel sides within this share of each other are equal.
_EQUAL = 0.02


class Plain(Adviser):
    """Warns of implausible optics, and gives the command that supplies the missing ones."""

    def ask(self, image: Image, missing: Mapping[str, Sequence[int]]) -> str:
        from ._missing import ask_for_optics

        return ask_for_optics(image, missing)

    def question(
        self,
        optics: Optics,
        sources: Mapping[str, str],
        needs: Collection[str],
        shape: Sequence[int],
        registry: Registry,
    ) -> None:
        sides = {a: s for a, s, n in zip("ZYX", optics.voxel_um, shape, strict=True) if s and n > 1}
        _check_aperture(optics, sources, needs)
        for key, (low, high, words) in _PLAUSIBLE.items():
            for value in sides.values() if key == "voxel_um" else [getattr(optics, key)]:
                if value is not None and not low <= value <= high:
                    warn(
                        f"{words.format(f'{value:g}')} (from the {sources[key]}) is "
                        f"implausible: it is usually {low:g} to {high:g}. Check its unit, or "
                        f"correct it with --{key.replace('_', '-')}."
                    )
        emission, excitation = optics.emission_nm, optics.excitation_nm
        if emission and excitation and excitation > emission and optics.modality != "two-photon":
            warn(
                f"Excitation at {excitation:g} nm with emission at {emission:g} nm is implausible "
                "for one photon. Check --excitation-nm, --emission-nm and --modality."
            )
        _question_pixels(sides, sources.get("voxel_um", "file"))
        _question_sampling(sides, _nyquist(optics, registry))


def _question_sampling(sides: Mapping[str, float], limits: Mapping[str, float]) -> None:
    ratios = {a: sides[a] / limits[a] for a in limits if a in sides and limits[a] < math.inf}
    pairs = {a: f"{a} {sides[a]:.3g} µm against {limits[a]:.3g}" for a in ratios}
    if coarse := ", ".join(pairs[a] for a in ratios if ratios[a] > _COARSE):
        warn(
            f"The sampling is far coarser than Nyquist ({coarse}), so little detail can be "
            "restored along those axes. If the voxel size is wrong, correct it with --voxel-um."
        )
    if fine := ", ".join(pairs[a] for a in ratios if ratios[a] < 1 / _FINE):
        warn(
            f"The voxel size is over {_FINE:g} times finer than Nyquist ({fine}), so it is "
            "probably in the wrong unit. Check it, and correct it with --voxel-um."
        )


def _check_aperture(optics: Optics, sources: Mapping[str, str], needs: Collection[str]) -> None:
    if not optics.na or not optics.immersion_index or optics.na <= optics.immersion_index:
        return
    message = (
        f"The NA, {optics.na:g} (from the {sources['na']}), is above the immersion index, "
        f"{optics.immersion_index:g} (from the {sources['immersion_index']}), which no objective "
        "can be. Correct one with --na or --immersion-index."
    )
    if "na" in needs or {sources["na"], sources["immersion_index"]} != {"file"}:
        raise FluodeconError(message)
    warn(message)


def _question_pixels(sides: Mapping[str, float], source: str) -> None:
    """Pixels are nearly always square. Other programs take X,Y,Z, or Z and one pixel size."""
    z, y, x = map(sides.get, "ZYX")
    if not y or not x or math.isclose(y, x, rel_tol=_EQUAL):
        return
    if source == "file":
        remedy = "If they were square, correct the size with --voxel-um Z,Y,X."
    else:
        step, pixel = (x, y) if z and math.isclose(z, y, rel_tol=_EQUAL) else (max(y, x), min(y, x))
        remedy = (
            f"The order is Z,Y,X, and two values are Y,X. For a Z step of {step:g} µm and pixels "
            f"of {pixel:g} µm, give --voxel-um {step:g},{pixel:g},{pixel:g}."
        )
    warn(
        f"The pixels are not square: {y:.4g} µm along Y and {x:.4g} along X "
        f"(from the {source}). {remedy}"
    )


def _nyquist(optics: Optics, registry: Registry) -> dict[str, float]:
    """The voxel sides, in µm, that just sample a widefield image through this objective."""
    na, index = optics.na, optics.immersion_index or 0
    if not na or not optics.emission_nm:
        return {}
    for entry in registry.entries("psf"):
        if getattr(entry.plugin, "default_for", None) == "widefield":
            model = registry.create("psf", entry.plugin.name)
            if limits := model.nyquist(replace(optics, immersion_index=max(index, na))):
                return {"Z": limits[0] if na <= index else math.inf, "Y": limits[1], "X": limits[1]}
    return {}


@hookimpl
def register_advisers(register: Register) -> None:
    register(Plain)
