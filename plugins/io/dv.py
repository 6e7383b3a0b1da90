"""DeltaVision."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fluodecon import Channel, FluodeconError, Image, Register, hookimpl

from ._files import SharingReader, raw_array, read_exactly, unpack_at
from ._layout import scenes_from
from ._limits import within_limit
from ._modality import already_processed
from ._values import deltavision_na, finite, micrometres, nanometres

_HEADER_BYTES = 1024
_BYTE_ORDERS = {b"\xa0\xc0": "<", b"\xc0\xa0": ">"}
_TYPES = {0: "u1", 1: "i2", 2: "f4", 4: "c8", 5: "i2", 6: "u2", 7: "i4"}
_SEQUENCES = {0: "CTZ", 1: "TZC", 2: "TCZ"}
# Where a section's extended header has its excitation and emission, among its floats.
_WAVELENGTHS = 10
# Where it has its time, which the stage's X, Y and Z follow.
_TIME = 1
_TITLES = 224


class DeltaVision(SharingReader):
    """DeltaVision and OMX (.dv, .r3d). The file names neither the modality nor the immersion."""

    name = "dv"
    priority = -5  # Its mark is two bytes, which another format may hold by chance.

    def accepts(self, path: Path, head: bytes) -> bool:
        order = _BYTE_ORDERS.get(head[96:98])
        return order is not None and struct.unpack_from(f"{order}i", head, 12)[0] in range(8)

    def scenes(self, path: Path) -> Sequence[Image]:
        with path.open("rb") as file:
            header = read_exactly(file, 0, _HEADER_BYTES)
            order = _BYTE_ORDERS[header[96:98]]
            width, height, sections, kind, *xyz, extended = struct.unpack_from(
                f"{order}4i24x3f40xi", header
            )
            ints, floats, lens, times, sequence, count, *waves = struct.unpack_from(
                f"{order}2h30xh16xHh12x6h", header, 128
            )
            times, count = max(times, 1), max(count, 1)
            depth, left = divmod(within_limit(sections, "planes"), times * count)
            if left:
                raise ValueError(f"{sections} planes are not {times} times of {count} channels")
            if kind not in _TYPES:
                raise FluodeconError("its values are complex. Export real numbers.")
            axes = _SEQUENCES.get(sequence, "CTZ") + "YX"
            sizes = {"T": times, "C": count, "Z": depth, "Y": height, "X": width}
            stride = {"CTZ": times * depth, "TZC": 1, "TCZ": depth}[axes[:3]]
            channels, na = [], deltavision_na(lens)
            for c in range(within_limit(count, "channels")):
                at = 4 * (c * stride * (ints + floats) + ints + _WAVELENGTHS)
                held = floats >= _WAVELENGTHS + 2 and 0 <= at <= extended - 8
                pair = read_exactly(file, _HEADER_BYTES + at, 8) if held else bytes(8)
                excitation, emission = struct.unpack(f"{order}2f", pair)
                stated = (waves[c] if c < len(waves) else 0) or emission
                channels.append(_channel(na, stated, excitation))
            step = {"CTZ": depth, "TZC": depth * count, "TCZ": depth * count}[axes[:3]]
            starts = [4 * (t * step * (ints + floats) + ints + _TIME) for t in range(times)]
            held = floats >= _WAVELENGTHS and starts[0] >= 0 and starts[-1] <= extended - 16
            records = [unpack_at(file, _HEADER_BYTES + at, f"{order}4f") for at in starts if held]
        deconvolved = b"DECON" in header[_TITLES:]
        shape, dtype = [sizes[axis] for axis in axes], np.dtype(order + _TYPES[kind])
        return scenes_from(
            axes,
            shape,
            dtype,
            raw_array(path, _HEADER_BYTES + extended, dtype, shape),
            voxel_um=[micrometres(f"{size:.7g}") for size in reversed(xyz)],
            channels=channels,
            notes=[already_processed("softWoRx's deconvolution")] if deconvolved else [],
            times_s=[finite(f"{record[0]:.7g}") for record in records],
            positions_um=[[finite(f"{at:.7g}") or None for at in r[:0:-1]] for r in records[:1]],
        )


def _channel(na: float | None, emission: float, excitation: float) -> Channel:
    """A negative wavelength stands for the polarizer of transmitted light."""
    return Channel(
        modality="transmitted" if emission < 0 else None,
        na=na,
        emission_nm=nanometres(emission),
        excitation_nm=nanometres(excitation),
    )


@hookimpl
def register_readers(register: Register) -> None:
    register(DeltaVision)
