"""Any format that aicsimageio reads."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fluodecon import FluodeconError, Image, Register, hookimpl

from ._files import SharingReader
from ._wrapped import wrapped_scenes


class Aicsimageio(SharingReader):
    """Reads through aicsimageio, and only when named. Needs the extra [aicsimageio]."""

    def accepts(self, path: Path, head: bytes) -> bool:
        return False

    def scenes(self, path: Path) -> Sequence[Image]:
        return wrapped_scenes(path, _open)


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


@hookimpl
def register_readers(register: Register) -> None:
    register(Aicsimageio)
