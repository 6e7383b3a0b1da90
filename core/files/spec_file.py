"""The spec and the image that the arguments of a call stand for."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FluodeconError
from ..imaging.axes import renamed
from ..imaging.image import Image
from ..plugin.parsing import defaults_of_version
from ..plugin.registry import Registry
from ..spec.flags import flag_layer
from ..spec.picking import only_scene
from ..spec.schema import Spec
from ..spec.text import parse_layer, read_layer
from .reading import is_image, read, stored_spec


def spec_from(spec: Any, psf: Any, options: Mapping[str, Any], registry: Registry) -> Spec:
    """A spec, a table, a TOML file or an output, under a PSF and keywords named as flags."""
    if isinstance(spec, str | os.PathLike):
        spec = file_layer(Path(spec), registry)
    if psf is not None:
        options = {**options, "psf": Path(psf) if isinstance(psf, os.PathLike) else psf}
    return Spec.load(spec, flag_layer(options), registry=registry)


def opened(image: Any, spec: Spec, registry: Registry) -> Image:
    """A file, an `Image` or an array, with the axes and the scene that the spec names."""
    if isinstance(image, str | os.PathLike):
        with defaults_of_version(spec.version):
            scene = only_scene(spec.scene)
            return read(image, scene, axes=spec.axes, reader=spec.reader, registry=registry)
    image = image if isinstance(image, Image) else Image.from_array(np.asarray(image))
    return renamed(image, spec.axes) if spec.axes else image


def file_layer(path: Path, registry: Registry) -> dict[str, Any]:
    """The table in a TOML file, or the one that an earlier run stored in its output."""
    if path.suffix.lower() == ".toml" or not is_image(path, registry):
        return read_layer(path)
    if text := stored_spec(path, registry):
        return parse_layer(text, str(path))
    raise FluodeconError(
        f"The image '{path}' holds no spec. Give a TOML file, or an output of `fluodecon run`."
    )
