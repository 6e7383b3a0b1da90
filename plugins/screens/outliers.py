"""Hot pixels, dead pixels and cosmic rays."""

from collections.abc import Mapping

import numpy as np

from fluodecon import Array, Register, Sample, Screen, Shape, hookimpl, option

from ._flat import is_noisy
from ._limits import Limits, limit_at, mean_plane, measure_limits, neighbours
from ._sample import blocks_of

#: Noise is measured on about this many voxels, in at least this many planes.
_NOISE_VOXELS, _LEAST_PLANES = 400_000, 5
#: These have no camera. In a plane or two, a single photon's pulse would pass for a hot pixel.
_SCANNING = ("confocal", "two-photon", "sted")
#: A voxel is too sharp if its neighbours get less than half of what the PSF would give them, and
#: less than this share of its height.
_MOST_SPILL = 0.25
#: A voxel exceeds its four neighbours' mean by at least this share of its height, even in a track.
_IN_TRACK = 0.4
_AROUND = np.arange(-2, 3)
#: The four neighbours of each patch's middle.
_BESIDE = np.s_[:, (1, 2, 2, 3), (2, 1, 3, 2)]


class Outliers(Screen):
    """Finds voxels that stand far out of the noise and are too sharp to have come through the lens.

    A hot or dead pixel does so in all planes, a cosmic ray in one. Where the pixels are so large
    that a real spot can fill just one of them, nothing is found.
    """

    spill: tuple[float, float, float] = option(
        (0.0, 0.0, 0.0),
        "Found by the run: a real peak's least share in its neighbours along Z, Y and X.",
    )
    limits: Limits = option(
        (), "Found by the run: pairs of a level and an excess that noise does not reach."
    )
    lasting_limits: Limits = option((), "Found by the run: the same for the mean of the planes.")

    def surveyed(self, sample: Sample) -> Screen:
        thin = sample.shape[0] < _LEAST_PLANES and sample.optics.modality in _SCANNING
        if thin or min(sample.shape[1:]) < _AROUND.size:
            return self
        blocks = blocks_of(sample)
        step = 1 + sum(block.size for block in blocks) // _NOISE_VOXELS
        planes = [block[:: max(min(step, len(block) // _LEAST_PLANES), 1)] for block in blocks]
        if not is_noisy(*planes):
            return self
        return self.replace(
            spill=_spill(sample.psf),
            limits=measure_limits(planes),
            lasting_limits=measure_limits([mean_plane(block)[None] for block in blocks]),
        )

    def find(self, block: Array, origin: Shape) -> Mapping[str, Array]:
        if not self.limits or min(block.shape[1:]) < _AROUND.size:
            return {}
        with np.errstate(over="ignore", invalid="ignore"):
            pixels = self._faulty_pixels(block)
            rays = self._rays(block) if len(block) > 1 else np.zeros((), bool)
        masks = {"hot-pixel": pixels > 0, "dead-pixel": pixels < 0, "cosmic-ray": rays}
        return {label: np.broadcast_to(m, block.shape) for label, m in masks.items() if m.any()}

    def _faulty_pixels(self, block: Array) -> Array:
        """A plane with 1 for each hot pixel and −1 for each dead one."""

        def limit(level: Array) -> Array:
            noise = limit_at(self.limits, level) / len(block) ** 0.5
            pattern = limit_at(self.lasting_limits, level) if self.lasting_limits else 0
            return np.maximum(noise, pattern)

        mean = mean_plane(block)
        level = neighbours(mean)
        y, x = np.nonzero(np.abs(mean - level) > _IN_TRACK * limit(level))
        sign = np.sign(mean[y, x] - level[y, x])
        base, patches = _patches(mean, y, x)
        patches *= sign[:, None, None]
        beside = np.median(patches[_BESIDE], axis=1)
        # Mirroring turns a slope into a ridge, so a pixel on an edge is judged along that edge.
        beside = np.where(y % (mean.shape[0] - 1), beside, patches[:, 2, (1, 3)].mean(axis=1))
        beside = np.where(x % (mean.shape[1] - 1), beside, patches[:, (1, 3), 2].mean(axis=1))
        beside[_in_corner(y, x, mean.shape)] = np.inf
        sharp = _exceeds(patches[:, 2, 2], beside, min(self.spill[1:]), limit(base))
        y, x, sign = y[sharp], x[sharp], sign[sharp]

        # One bright plane lifts the mean too, but it does not last.
        rows, columns = _mirrored(y, block.shape[1]), _mirrored(x, block.shape[2])
        others = [block[:, *at] for i in (1, 3) for at in ((rows[:, i], x), (y, columns[:, i]))]
        excess = sign * (block[:, y, x] - np.mean(others, axis=0, dtype=np.float32))
        planes = np.isfinite(excess).sum(axis=0)
        lasting = 2 * (excess > mean_plane(excess) / 2).sum(axis=0) > planes
        pixels = np.zeros(mean.shape, np.int8)
        pixels[y[lasting], x[lasting]] = sign[lasting]
        return pixels

    def _rays(self, block: Array) -> Array:
        """The voxels that are too sharp along two axes, with the rest of their tracks."""
        rays = np.zeros(block.shape, bool)
        for z, stored in enumerate(block):
            plane = stored.astype(np.float32, copy=False)
            level = neighbours(plane)
            y, x = np.nonzero(plane - level > _IN_TRACK * self.limits[0][1])
            high = plane[y, x] - level[y, x] > _IN_TRACK * limit_at(self.limits, level[y, x])
            if not high.any():
                continue
            y, x = y[high], x[high]
            base, patches = _patches(plane, y, x)
            limit, height = limit_at(self.limits, base), patches[:, 2, 2]
            along_y = _exceeds(height, patches[:, (1, 3), 2].mean(axis=1), self.spill[1], limit)
            along_x = _exceeds(height, patches[:, 2, (1, 3)].mean(axis=1), self.spill[2], limit)
            # The flank of a spot beyond a corner or an end plane can be of any steepness.
            struck = along_y & along_x & ~_in_corner(y, x, plane.shape)
            if 0 < z < len(block) - 1:
                other = np.add(block[z - 1], block[z + 1], dtype=np.float32) / 2
                along_z = _exceeds(height, other[y, x] - base, self.spill[0], limit)
                lowest = patches[_BESIDE].min(axis=1)
                cliff = _exceeds(height, lowest, min(self.spill[1:]), limit)
                struck |= along_z & (along_y | along_x | cliff & (height >= patches.max((1, 2))))
                # Whatever lies close to a ray, and only in its plane, is a part of its track.
                ray = struck & along_z
                rows, columns = _window(y[ray], x[ray], plane.shape)
                beside = other[rows, columns] - base[ray, None, None]
                track = _exceeds(patches[ray], beside, self.spill[0], limit[ray, None, None])
                rays[z, rows[track], columns[track]] = True
            rays[z, y[struck], x[struck]] = True
        return rays


def _exceeds(height: Array, beside: Array, spill: float, limit: Array) -> Array:
    """Whether a real peak of this height would have put clearly more light beside it."""
    exceeds: Array = spill * height - np.maximum(beside, 0) > _MOST_SPILL * limit
    return exceeds


def _in_corner(y: Array, x: Array, shape: tuple[int, ...]) -> Array:
    corner: Array = (y % (shape[0] - 1) == 0) & (x % (shape[1] - 1) == 0)
    return corner


def _spill(psf: Array) -> tuple[float, ...]:
    """Half of what the PSF gives its peak's neighbours along each axis, as a share of it."""
    wide = np.pad(psf, 1)
    peak = np.array(np.unravel_index(np.argmax(wide), wide.shape))
    pairs = (wide[*(peak - step)] + wide[*(peak + step)] for step in np.eye(3, dtype=int))
    return tuple(min(float(pair / wide[*peak]) / 4, _MOST_SPILL) for pair in pairs)


def _patches(plane: Array, y: Array, x: Array) -> tuple[Array, Array]:
    """The median of the 5×5 pixels around each place, and those pixels less their median."""
    patches = plane[_window(y, x, plane.shape)]
    base = np.median(patches.reshape(len(y), _AROUND.size**2), axis=1)
    return base, patches - base[:, None, None]


def _window(y: Array, x: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    rows, columns = _mirrored(y, shape[0])[:, :, None], _mirrored(x, shape[1])[:, None, :]
    rows, columns = np.broadcast_arrays(rows, columns)
    return rows, columns


def _mirrored(centres: Array, length: int) -> Array:
    indices: Array = length - 1 - np.abs(length - 1 - np.abs(centres[:, None] + _AROUND))
    return indices


@hookimpl
def register_screens(register: Register) -> None:
    register(Outliers)
