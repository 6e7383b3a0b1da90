"""Measures each colour's shift, magnification and rotation from a stack of multi-colour beads.

A place in the plane is the complex number x + iy, so a colour's map is `turn * place + shift`.
"""

import cmath
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from fluodecon import Array, FluodeconError, Image, LazyArray, working
from fluodecon_plugins.numerics import find_peaks, measure_peak, noise_level, without_hot_pixels

from ._colours import Colour, Colours
from ._moving import fluorescent
from ._sample import usable

#: Magnification and rotation together move a place by no more than this share of its distance.
_MOST_TURN = 0.1
#: A bead's partner is sought among this many nearest ones, and then within this many pixels.
_CANDIDATES, _PAIRED = 8, 2.0
#: A lone bead's partner lies within this many µm.
_LONE_UM = 2.0
#: Magnification and rotation are fitted only if they are this sure at the corners, in pixels.
_SURE = 0.5
_MOST_BEADS = 400
#: A bead stands this many standard deviations above the background.
_SIGNIFICANT = 8
#: A spot dimmer than this share of a usual bright one is a ring, or haze.
_FAINTEST = 0.15
#: A bead is placed from the voxels this far around it, along Z, Y and X.
_REACH = np.array([10, 8, 8])


def measured(beads: Image, sides: Sequence[float], label: str) -> tuple[Colours, list[str]]:
    """The calibration from a bead stack with this voxel size, and what is doubtful about it."""
    channels = fluorescent(beads)
    if len(channels) < 2:
        raise FluodeconError(
            f"'{label}' has only one colour. Give a stack of multi-colour beads, recorded in each "
            "of the image's channels."
        )
    places = [(_bead_places(beads.data, c) - (np.array(beads.shape[2:]) - 1) / 2) for c in channels]
    for c, found in zip(channels, places, strict=True):
        if not len(found):
            raise FluodeconError(
                f"No bead stands out in channel {c} of '{label}'. Record beads that are bright in "
                "every channel, with some planes above and below them."
            )
    field = round(beads.shape[3] * sides[1], 3), round(beads.shape[4] * sides[2], 3)
    colours, doubts = [Colour()], []
    for c, found in zip(channels[1:], places[1:], strict=True):
        pairs = _pairs(places[0] * sides, found * sides, sides[2])
        if pairs is None:
            raise FluodeconError(
                f"The beads in channel {c} of '{label}' are not those of channel {channels[0]}. "
                "Use beads that shine in every colour, and undo any mirroring between cameras."
            )
        colour, doubt = _fitted(*pairs, math.hypot(*field) / 2, sides)
        colours.append(colour)
        doubts += [f"Channel {c} of '{label}': {doubt}"] if doubt else []
    if beads.shape[2] == 1:
        doubts.append(f"'{label}' has one plane, so it shows no shift along Z.")
    named = (
        colour.model_copy(update={"name": own.name, "emission_nm": own.emission_nm})
        for colour, own in zip(colours, (beads.channels[c] for c in channels), strict=True)
    )
    return Colours(field_um=field, channel=tuple(named)), doubts


def _flat(places: Array) -> Array:
    return places[:, 2] + 1j * places[:, 1]


def _pairs(first: Array, second: Array, pixel: float) -> tuple[Array, Array] | None:
    """The places of the same beads in two colours, under the map that pairs the most of them."""
    a, b = _flat(first), _flat(second)
    tree = KDTree(np.c_[b.real, b.imag])

    def partners(turn: complex, shift: complex) -> tuple[Array, Array]:
        moved = turn * a + shift
        gaps, nearest = tree.query(
            np.c_[moved.real, moved.imag], distance_upper_bound=_PAIRED * pixel
        )
        return np.flatnonzero(np.isfinite(gaps)), nearest[np.isfinite(gaps)]

    near = b[tree.query(np.c_[a.real, a.imag], range(1, min(_CANDIDATES, len(b)) + 1))[1]]
    maps = [(1 + 0j, near[i, 0] - a[i]) for i in range(min(len(a), 10))]
    maps = [(turn, shift) for turn, shift in maps if abs(shift) < _LONE_UM]
    seeds = np.linspace(0, len(a) - 1, min(len(a), 8)).astype(int)
    for i, j in itertools.combinations(seeds, 2):
        turns = (near[i, :, None] - near[j]) / (a[i] - a[j] or 1)
        plausible = np.argwhere(abs(turns - 1) < _MOST_TURN)
        maps += [(turns[m, n], near[i, m] - turns[m, n] * a[i]) for m, n in plausible]
    if not maps:
        return None
    turn, shift = max(maps, key=lambda candidate: len(partners(*candidate)[0]))
    here, there = partners(turn, shift)
    if len(here) > 3:
        here, there = partners(*np.polyfit(a[here], b[there], 1))
    # Any two beads can be paired with some other two.
    lone = abs(turn - 1) == 0 and len(here) == min(len(a), len(b))
    if len(here) < max(min(len(a), len(b)) / 3, 3) and not lone:
        return None
    return first[here], second[there]


def _fitted(
    first: Array, second: Array, corner_um: float, sides: Sequence[float]
) -> tuple[Colour, str | None]:
    """The least-squares map, without the beads that it misses by far, and any doubt about it."""
    a, b, rise = _flat(first), _flat(second), second[:, 0] - first[:, 0]
    kept = np.ones(len(a), bool)
    turn, shift, doubt = 1 + 0j, 0j, None
    for _ in range(4):
        turn, shift = np.polyfit(a[kept], b[kept], 1) if len(a) > 3 else (1, (b - a).mean())
        across, along = b - turn * a - shift, rise - np.median(rise[kept])
        kept = abs(across) <= 3 * np.median(abs(across)) + 1e-3 * sides[2]
        kept &= abs(along) <= 4.5 * np.median(abs(along)) + 1e-3 * sides[0]
    spread = np.linalg.norm(a[kept] - a[kept].mean())
    scatter = max(np.sqrt(np.mean(abs(across[kept]) ** 2)), 0.02 * sides[2])
    if kept.sum() <= 3 or scatter * corner_um > _SURE * sides[2] * spread:
        turn, shift = 1 + 0j, (b - a)[kept].mean()
        doubt = (
            f"{kept.sum()} bead(s) give the shift, but are too few or too close together to give "
            "magnification and rotation. Record beads all over the field."
        )
    elif scatter > _SURE * sides[2]:
        doubt = (
            f"shift, magnification and rotation miss the beads by {scatter / sides[2]:.1f} pixels. "
            "The beads may be dim or saturated, or the field distorted."
        )
    across, along = (b - turn * a - shift)[kept], rise[kept] - rise[kept].mean()
    misses = np.sqrt(np.mean(np.square([along, across.imag, across.real]), axis=1))
    colour = Colour(
        shift_um=tuple(np.round([rise[kept].mean(), shift.imag, shift.real], 5).tolist()),
        magnification=round(float(abs(turn)), 7),
        rotation_deg=round(math.degrees(cmath.phase(turn)), 5),
        beads=int(kept.sum()),
        residual_um=tuple(misses.round(4).tolist()),
    )
    return colour, doubt


def _bead_places(data: LazyArray, c: int) -> Array:
    """The ZYX places of a channel's beads, in voxels. Beads that an edge cuts are left out."""
    peaks = _peaks(data, c)
    cubes = np.zeros((len(peaks), *(2 * _REACH + 1)), np.float32)
    depth = data.shape[2]
    planes = np.clip(peaks[:, :1] + np.arange(-_REACH[0], _REACH[0] + 1), 0, depth - 1)
    for z in np.unique(planes):
        working("placing the beads")
        windows = np.lib.stride_tricks.sliding_window_view(usable(data[0, c, z]), cubes.shape[2:])
        bead, level = np.nonzero(planes == z)
        cubes[bead, level] = windows[*(peaks[bead, 1:] - _REACH[1:]).T]
    if not len(cubes):
        return np.empty((0, 3))
    cubes -= np.quantile(cubes, 0.2, axis=(1, 2, 3), keepdims=True)
    cubes = without_hot_pixels(cubes, noise_level(cubes))
    widths = measure_peak(np.median(cubes, axis=0), _REACH).fwhm
    cubes = ndimage.gaussian_filter(cubes, (0, *np.clip(widths / 4, 0.7, 2.5)), mode="nearest")
    places = peaks + np.array([_peak_offset(cube, depth > 1) for cube in cubes])
    room = np.minimum(places[:, 0], depth - 1 - places[:, 0])
    return places[np.isfinite(places).all(axis=1) & ((room >= widths[0] / 2) | (depth == 1))]


def _peaks(data: LazyArray, c: int) -> Array:
    """The brightest voxel of each spot in the stack's projection."""
    top = np.full(data.shape[3:], -np.inf, np.float32)
    level = np.zeros(top.shape, np.int32)
    for z in range(data.shape[2]):
        working("finding the beads")
        plane = usable(data[0, c, z])
        np.copyto(level, z, where=plane > top)
        np.maximum(top, plane, out=top)
    # The median removes hot pixels, which lie in the same place in every colour.
    light = ndimage.gaussian_filter(ndimage.median_filter(top, 3), 1)
    light -= ndimage.uniform_filter(light, 4 * _REACH[1] + 1)
    some = light[:: len(light) // 512 + 1]
    noise = float(np.subtract(*np.quantile(some, (0.5, 0.16))))
    y, x = find_peaks(light, _SIGNIFICANT * noise, 7).T
    room = np.minimum((y, x), np.subtract(top.shape, 1)[:, None] - (y, x))
    peaks = np.stack([level[y, x], y, x], axis=1)[(_REACH[1:] <= room.T).all(axis=1)][:_MOST_BEADS]
    heights = light[*peaks[:, 1:].T]
    # The brightest tenth may be clumps.
    return peaks[heights > _FAINTEST * heights[len(heights) // 10 :].max(initial=0)]


def _peak_offset(cube: Array, deep: bool) -> Array:
    """The peak's offset from a cube's middle; NaN if none is near it."""
    near = np.array([_REACH[0] - 1 if deep else 0, 2, 2])
    inner = cube[*(slice(r - n, r + n + 1) for r, n in zip(_REACH, near, strict=True))]
    peak = measure_peak(cube, np.unravel_index(inner.argmax(), inner.shape) + _REACH - near)
    offset = (peak.centre - _REACH) * (deep, 1, 1)
    return offset if peak.height > 0 and (abs(offset) <= near + 0.5).all() else offset * np.nan
