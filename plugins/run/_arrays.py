"""Arrays as images, and results with the axes that their arrays had."""

import os
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from fluodecon import FluodeconError, Image, Registry, Spec
from fluodecon.running import opened

_ORDER = "TCZYX"


def as_image(
    image: Any, spec: Spec, registry: Registry, lazy: bool
) -> tuple[Image, Callable[[Any], Any]]:
    """The image, and a function that gives a result the input's own axes."""
    if isinstance(image, str | os.PathLike | Image):
        return opened(image, spec, registry), lambda result: result
    if isinstance(image, np.ma.MaskedArray):
        image = np.ma.filled(image.astype(np.float32), np.nan)
    array = image if lazy else np.asarray(image)
    if not 2 <= array.ndim <= len(_ORDER) or not array.size > 0 or array.dtype.kind not in "buif":
        raise FluodeconError(
            f"Cannot restore {array.dtype} of shape {array.shape}. "
            "Give an array of real numbers with 2 to 5 axes, none of them empty or unknown."
        )
    axes = re.sub(r"[\s,]", "", spec.axes or _ORDER[-array.ndim :]).upper()
    if not len(axes) == len(set(axes) & set(_ORDER)) == array.ndim:
        raise FluodeconError(
            f"The axes '{spec.axes}' do not fit the shape {array.shape}. "
            f"Give {array.ndim} different letters out of {_ORDER}."
        )
    absent = [axis for axis in _ORDER if axis not in axes]
    order = [[*absent, *axes].index(axis) for axis in _ORDER]
    ordered = array[(None,) * len(absent)].transpose(order)
    back = [order.index(n) for n in range(len(order))]
    return Image.from_array(ordered), lambda r: r.transpose(back)[(0,) * len(absent)]
