"""Puts outputs in place whole, or not at all."""

import errno
import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import IO

from ..errors import FluodeconError
from ..imaging.image import Image
from ..plugin.kinds.files import Writer
from ..plugin.registry import Registry
from ..spec.schema import Spec

#: Selects the format of the outputs in a folder, unless the spec names a writer.
DEFAULT_SUFFIX = ".ome.tif"


def check_output(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse an output that would harm an input or an earlier file, or that cannot be written."""
    with writing(path):
        for source in inputs:
            if _within(path, source) or _within(source, path):
                relation = "is" if _same(path, source) else "overlaps"
                raise FluodeconError(
                    f"The output '{path}' {relation} the input '{source}'. Choose another output."
                )
        if path.exists() and not (path.is_file() or (path.is_dir() and path.suffix)):
            raise FluodeconError(f"The output '{path}' is not a file. Choose another output.")
        if os.path.lexists(path) and not overwrite:
            raise FluodeconError(f"The output '{path}' exists. Add --overwrite to replace it.")
        if not path.parent.is_dir():
            raise FluodeconError(
                f"Cannot write '{path}': there is no folder '{path.parent}'. Create it first."
            )
        probe = _temporary(path)
        probe.touch(exist_ok=False)
        probe.unlink()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other runs from an output. The system lifts the lock if this process dies."""
    marker = beside(path.absolute(), "lock")
    with writing(path):
        file = marker.open("ab")
    with file:
        if not _took(file) or not _same_file(file, marker):
            raise FluodeconError(
                f"Another run is writing '{path}'. Wait for it, or choose another output."
            )
        try:
            yield
        finally:
            remove(marker)
            file.close()
            if sys.platform == "win32":  # Which deletes no file while it is open.
                remove(marker)


@contextmanager
def new_file(path: Path, inputs: Iterable[Path] = (), overwrite: bool = False) -> Iterator[Path]:
    """A free path to write to. It becomes `path`, which is checked and locked, on success."""
    inputs = list(inputs)
    check_output(path, inputs, overwrite)
    with locked(path):
        check_output(path, inputs, overwrite)  # Another run may have finished in between.
        with atomic(path) as temporary:
            yield temporary


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A free path beside `path`. The file or folder made there replaces `path` on success."""
    temporary = _temporary(path)
    with writing(path):
        _remove_orphans(path)
        try:
            yield temporary
            move_into_place(temporary, path)
        finally:
            remove(temporary)


def move_into_place(finished: Path, path: Path) -> None:
    """Rename a file or folder, replacing what is at `path`."""
    if finished.is_file():
        with finished.open("rb+") as file:
            os.fsync(file.fileno())
        finished.replace(path)
    elif not os.path.lexists(path):
        finished.rename(path)
    else:
        # No system call swaps folders everywhere, so the earlier one steps aside first.
        earlier = beside(path, f"{secrets.token_hex(4)}.earlier")
        try:
            path.rename(earlier)
            finished.rename(path)
        finally:
            if not os.path.lexists(path):
                earlier.rename(path)
        remove(earlier)


def write(
    path: str | os.PathLike[str],
    image: Image,
    spec: Spec | None = None,
    *,
    overwrite: bool = False,
    registry: Registry | None = None,
) -> None:
    """Save an image, whole or not at all, with `spec` stored in it. Its name picks the format."""
    path, registry = Path(path).expanduser(), registry or Registry()
    spec = spec or Spec(registry=registry)
    writer = writer_for(path, spec, registry)
    with new_file(path, overwrite=overwrite) as temporary:
        writer.write(temporary, image, spec.to_toml())


def writer_for(path: Path, spec: Spec, registry: Registry) -> Writer:
    """The spec's writer, or else the one with the longest suffix that ends `path`."""
    writer = spec.writer or writer_by_suffix(path, registry)
    if writer is None:
        raise FluodeconError(
            f"Cannot tell a format from the name '{path.name}'. "
            f"End it with one of: {', '.join(sorted(_writers(registry)))}."
        )
    return writer


def writer_by_suffix(path: Path, registry: Registry) -> Writer | None:
    """The writer that this name selects, if any."""
    writers = _writers(registry)
    endings = [suffix for suffix in writers if path.name.lower().endswith(suffix)]
    return registry.create("writer", writers[max(endings, key=len)]) if endings else None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write into an error that names `path` and a remedy."""
    try:
        yield
    except OSError as error:
        # NumPy reports a short write with no error number.
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, None)
        remedy = "Free some disk space" if full else "Check the name and the permissions"
        raise FluodeconError(
            f"Cannot write '{path}': {error.strerror or error}. {remedy}, or choose another place."
        ) from None


def beside(path: Path, ending: str) -> Path:
    """A hidden neighbour that belongs to `path`, with a name that is never too long."""
    name = os.fsencode(path.name)
    stem = path.name if len(name) <= 128 else sha256(name).hexdigest()[:32]
    return path.with_name(f".{stem}.{ending}")


def remove(path: Path) -> None:
    """Delete a file or folder of our own making, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def _took(file: IO[bytes]) -> bool:
    """Lock a file, unless another process has. A file system without locks lets everyone pass.

    The package filelock would serve, but it loads asyncio, which adds 70 ms to every run.
    """
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True


def _same_file(file: IO[bytes], path: Path) -> bool:
    """False if the lock's last holder removed it after this process had opened it."""
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except OSError:
        return False


def _writers(registry: Registry) -> dict[str, str]:
    plugins = [entry.plugin for entry in registry.entries("writer")]
    return {s.lower(): p.name for p in plugins if issubclass(p, Writer) for s in p.suffixes}


def _temporary(path: Path) -> Path:
    return beside(path, f"{os.getpid()}-{secrets.token_hex(4)}.partial")


def _remove_orphans(path: Path) -> None:
    """Delete what killed processes left of this output."""
    prefix = beside(path, "").name
    with suppress(OSError):
        for name in os.listdir(path.parent):  # noqa: PTH208
            owner = name.removeprefix(prefix).partition("-")[0]
            if name.startswith(prefix) and name.endswith(".partial") and owner.isdecimal():
                import psutil

                if not psutil.pid_exists(int(owner)):
                    remove(path.with_name(name))


def _same(a: Path, b: Path) -> bool:
    try:
        return a.samefile(b)
    except OSError:
        return False


def _within(inner: Path, outer: Path) -> bool:
    resolved = Path(os.path.realpath(inner))
    return any(_same(folder, outer) for folder in (resolved, *resolved.parents))
