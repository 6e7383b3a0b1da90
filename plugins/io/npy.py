"""NumPy's .npy."""

from collections.abc import Sequence
from itertools import accumulate
from operator import mul
from pathlib import Path

import numpy as np

from fluodecon import Image, Register, hookimpl

from ._files import SharingReader, raw_array, read_exactly
from ._layout import UNNAMED, check_shape, scenes_from
from ._limits import within_limit


class Npy(SharingReader):
    """A NumPy array of 2 to 5 axes, which are read as the last of TCZYX."""

    def accepts(self, path: Path, head: bytes) -> bool:
        return head.startswith(b"\x93NUMPY")

    def scenes(self, path: Path) -> Sequence[Image]:
        npy = np.lib.format
        with path.open("rb") as file:
            first = npy.read_magic(file) == (1, 0)
            length = int.from_bytes(read_exactly(file, 8, 2 if first else 4), "little")
            within_limit(length, "bytes of metadata")
            file.seek(8)
            header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, fortran, dtype = header(file)
            offset = file.tell()
        axes = [*[UNNAMED] * (len(shape) - 2), "Y", "X"]
        check_shape(axes, shape, dtype)
        strides = list(accumulate(shape[:-1], mul, initial=dtype.itemsize)) if fortran else None
        return scenes_from(axes, shape, dtype, raw_array(path, offset, dtype, shape, strides))


@hookimpl
def register_readers(register: Register) -> None:
    register(Npy)
