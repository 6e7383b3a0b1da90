"""Aligns time points, and on request the planes of each stack."""

import itertools
from collections.abc import Sequence

import numpy as np
from pydantic import NonNegativeInt

from fluodecon import Image, Register, hookimpl, note, option, warn

from ._moving import Aligning, channel_numbered, described, number_of, rounded, snapped
from ._resampling import Pass, translation

#: The record lists the planes' shifts for at most this many planes.
_MOST_LISTED = 20_000


class Drift(Aligning):
    """Aligns every time point in 3-D to the first, and on request the planes of each stack.

    The drift is measured in one channel and removed from all.
    """

    channel: NonNegativeInt | None = option(
        None, "The channel to measure in, from 0. By default, the one that gives the surest shift."
    )
    planes: bool = option(False, "Whether to align the planes of each stack sideways too.")

    def check_input(self, image: Image) -> None:
        self._named_channel(image)

    def _named_channel(self, image: Image) -> int | None:
        if self.channel is None:
            return None
        return channel_numbered(image, self.channel, range(image.shape[1]), "drift.channel")

    def apply(self, image: Image) -> Image:
        from ._tracking import surest_channel

        named = self._named_channel(image)
        times, _, depth = image.shape[:3]
        by_plane = self.planes and depth > 1
        if times == 1 and not by_plane:
            hint = " If these planes are time points, give --axes." * (depth > 1)
            warn(f"drift had nothing to align, as there is only one time point.{hint}")
            return image
        channel = surest_channel(image) if named is None else named
        if by_plane:
            image = self._planes_aligned(image, channel)
        return self._times_aligned(image, channel) if times > 1 else image

    def _times_aligned(self, image: Image, channel: int) -> Image:
        from ._tracking import followed

        track, number = followed(image, channel), number_of(image, channel)
        if track.lost:
            warn(
                f"No drift could be measured at time {_listed(track.lost)}: channel {number} is "
                "empty there, or unlike the time points before. Each stays in line with the one "
                "before it."
            )
        for axis, unsure in zip("ZYX", track.unsure, strict=True):
            if unsure:
                warn(
                    f"At time {_listed(unsure)} the sample shows too little detail along {axis} to "
                    "measure its drift, so none was added along that axis."
                )
        shifts = snapped(np.array(track.shifts))
        furthest = int(np.linalg.norm(shifts, axis=1).argmax())
        thin = " The stack is too thin to show drift along Z." * (1 < image.shape[2] < 5)
        if len(track.lost) < len(shifts) - 1:
            note(
                self.name,
                f"Drift was measured in channel {number} and removed. It is largest at time "
                f"{furthest}: {described(shifts[furthest], image.voxel_um)}.{thin}",
                measured_in_channel=number,
                shifts_voxels=rounded(shifts),
                unmeasured_times=track.lost,
                methods="Time points were aligned in 3-D to the first by cross-correlation.",
            )
        return self._aligned(image, dict(enumerate(map(translation, shifts))), by="time")

    def _planes_aligned(self, image: Image, channel: int) -> Image:
        from ._tracking import plane_shifts, volumes

        found = [plane_shifts(volume) for volume in volumes(image, channel)]
        shifts = np.array([shift for shift, _ in found])
        if lost := sorted({z for _, planes in found for z in planes}):
            warn(
                f"Plane {_listed(lost)} of channel {number_of(image, channel)} matched no neighbour"
                f"{' in some stacks' * (len(found) > 1)}, and was not moved."
            )
        most = abs(shifts).max(axis=(0, 1))
        listed = {"plane_shifts_voxels": rounded(shifts, 2)} if shifts.size < _MOST_LISTED else {}
        note(
            self.name,
            f"Planes were moved by up to {most[0]:.2f} voxels along Y and {most[1]:.2f} along X. "
            f"Where that leaves no data at a plane's edge, it holds {self._filling}.",
            largest_plane_shift_voxels=rounded(most),
            methods="The planes of each stack were aligned laterally by cross-correlation.",
            **listed,
        )
        return self._resampled(
            image,
            image.shape[2:],
            lambda t, c: [Pass(axis, np.eye(4)[axis], shifts[t, :, axis - 1]) for axis in (1, 2)],
        )


def _listed(numbers: Sequence[int]) -> str:
    """Rising numbers as text, such as "2, 5 to 9"."""
    runs = [
        [n for _, n in run]
        for _, run in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    ]
    texts = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:12]) + " and others" * (len(texts) > 12)


@hookimpl
def register_stages(register: Register) -> None:
    register(Drift)
