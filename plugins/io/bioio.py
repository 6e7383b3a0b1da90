"""Any format that one of bioio's plugins reads."""

from pathlib import Path
from typing import Any

from fluodecon import FluodeconError, Register, hookimpl

from ._wrapped import Wrapping


def _open(path: Path) -> Any:
    """The format's own reader: `BioImage` would drop every axis that it has no name for."""
    try:
        from bioio import BioImage
        from bioio_base.exceptions import UnsupportedFileFormatError
    except ImportError:
        raise FluodeconError(
            "bioio is not installed. Run: pip install 'fluodecon[bioio]'."
        ) from None
    try:
        return BioImage(path).reader
    except UnsupportedFileFormatError:
        raise FluodeconError(
            "none of bioio's installed plugins reads it. Install the one for its format, "
            "or bioio-bioformats, which reads most."
        ) from None


class Bioio(Wrapping):
    """Reads through bioio, and only when named. Needs the extra [bioio] and a plugin of bioio's."""

    opener = staticmethod(_open)


@hookimpl
def register_readers(register: Register) -> None:
    register(Bioio)
