"""Any format that aicsimageio reads."""

from pathlib import Path
from typing import Any

from fluodecon import FluodeconError, Register, hookimpl

from ._wrapped import Wrapping


def _open(path: Path) -> Any:
    """The format's own reader: `AICSImage` would drop every axis that it has no name for."""
    try:
        from aicsimageio import AICSImage, exceptions
    except ImportError:
        raise FluodeconError(
            "aicsimageio is not installed. Run: pip install 'fluodecon[aicsimageio]'."
        ) from None
    try:
        return AICSImage.determine_reader(str(path))(str(path))
    except (exceptions.UnsupportedFileFormatError, ImportError):
        raise FluodeconError(
            "aicsimageio does not know it, or lacks the back end for it. "
            "Install that, or leave the choice of reader to the content."
        ) from None


class Aicsimageio(Wrapping):
    """Reads through aicsimageio, and only when named. Needs the extra [aicsimageio]."""

    opener = staticmethod(_open)


@hookimpl
def register_readers(register: Register) -> None:
    register(Aicsimageio)
