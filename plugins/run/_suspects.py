"""The voxels that are not measurements, in words."""

from collections.abc import Mapping

_CLIPPED = "left out of the fit. Clipping has cut the peaks, which may come out too dim."
_FATES = {"negative": "kept as noise below the offset.", "saturated": _CLIPPED, "clipped": _CLIPPED}
#: These cost nothing, and so get no warning.
_MENDED = ("hot-pixel", "dead-pixel", "cosmic-ray", "negative")


def described(counts: Mapping[str, int]) -> list[str]:
    """A sentence for each kind of suspect voxel."""
    return [
        f"{count} {kind} voxel{'s' * (count != 1)}: {_FATES.get(kind, 'left out of the fit.')}"
        for kind, count in counts.items()
    ]


def to_warn_of(counts: Mapping[str, int]) -> list[str]:
    return described({kind: count for kind, count in counts.items() if kind not in _MENDED})


def to_note(counts: Mapping[str, int]) -> list[str]:
    return described({kind: count for kind, count in counts.items() if kind in _MENDED})
