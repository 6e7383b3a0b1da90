"""What is known about the microscope. `None` means unknown; lengths are µm, wavelengths nm."""

import math
from dataclasses import dataclass, field

VoxelSize = tuple[float | None, float | None, float | None]

#: The modality of a channel that is not fluorescence. Such a channel is copied, not restored.
TRANSMITTED = "transmitted"
MODALITIES = (
    "widefield",
    "confocal",
    "airyscan",
    "spinning-disk",
    "two-photon",
    "sted",
    "light-sheet",
    TRANSMITTED,
)


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One channel's name and optics."""

    name: str | None = None
    modality: str | None = None
    na: float | None = None
    immersion_index: float | None = None
    emission_nm: float | None = None
    excitation_nm: float | None = None
    pinhole_au: float | None = None
    #: How a viewer shows it: "RRGGBB", and the values that are black and brightest. Neither
    #: changes a result, so neither takes part in comparing, hashing or printing a channel.
    colour: str | None = field(default=None, compare=False, repr=False)
    display_range: tuple[float, float] | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class Optics(Channel):
    """A channel with its ZYX voxel size: all that a PSF model is given."""

    voxel_um: VoxelSize = (None, None, None)
    #: The channel's place in its file, by which it finds its own PSF in a file of several.
    channel_index: int = 0
    #: The refractive index of the sample. Only the user gives it; no reader does.
    sample_index: float | None = None
    #: As `Image.skew_deg` and `Image.skew_axis`.
    skew_deg: float | None = None
    skew_axis: str = "x"


#: Values within this share of each other are the same setting, rounded or read back differently.
_SAME = 0.01


def differences(ours: Optics, theirs: Optics) -> dict[str, str]:
    """By field, how two channels' optics disagree."""

    def differ(a: object, b: object) -> bool:
        if isinstance(a, tuple) and isinstance(b, tuple):
            return any(map(differ, a, b))
        if isinstance(a, int | float) and isinstance(b, int | float):
            return not math.isclose(a, b, rel_tol=_SAME)
        return a != b

    labels = ("name", "colour", "display_range", "channel_index", "skew_axis")
    pairs = {key: (a, getattr(theirs, key)) for key, a in vars(ours).items() if key not in labels}
    texts = {key: f"{key} is {a}, not {b}" for key, (a, b) in pairs.items() if differ(a, b)}
    return {key: text.replace("None", "unknown") for key, text in texts.items()}
