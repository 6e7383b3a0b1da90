"""The spec of a run: `--set` over the other flags, over `--spec`."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import FluodeconError
from ..files.output import DEFAULT_SUFFIX, writer_by_suffix
from ..files.reading import is_image
from ..files.reading import scenes as open_scenes
from ..files.spec_file import file_layer
from ..imaging.optics import TRANSMITTED
from ..plugin.kinds.files import Writer
from ..plugin.registry import Registry
from ..spec.channels import default_psf, with_optics
from ..spec.flags import flag_layer
from ..spec.layers import assigned, layered
from ..spec.schema import Spec


def load_spec(
    files: Path | Sequence[Path] | None = None,
    flags: Mapping[str, Any] | None = None,
    assignments: Iterable[str] = (),
    *,
    inputs: Sequence[Path] = (),
    output: Path = Path(),
    registry: Registry | None = None,
) -> Spec:
    """The spec that `run` would use, from TOML files or earlier outputs, flags and `--set`.

    `inputs` and `output` tell which PSF model and which writer get options that name none.
    """
    registry = registry or Registry()
    paths = [files] if isinstance(files, str | Path) else files or ()
    options = layered(*(file_layer(Path(p), registry) for p in paths), flag_layer(flags or {}))
    options = assigned(options, assignments)
    options.pop("chosen", None)

    by_name = writer_by_suffix(output, registry)
    if isinstance(writer := options.get("writer"), dict) and "name" not in writer:
        usual = by_name or writer_by_suffix(Path(DEFAULT_SUFFIX), registry)
        options["writer"] = {**writer, "name": usual.name} if usual else writer
    each = isinstance(lists := options.get("per_channel"), dict) and lists.get("psf")
    if isinstance(psf := options.get("psf"), dict) and "name" not in psf and not each:
        rest = Spec.load({**options, "psf": None}, registry=registry)
        options["psf"] = {**psf, **_only_model(inputs, rest, registry)}
    spec = Spec.load(options, registry=registry)
    own = spec.writer.suffixes if spec.writer else ()
    if spec.writer and by_name and own and not _fits(output, spec.writer, by_name):
        raise FluodeconError(
            f"The spec's writer is '{spec.writer.name}', but '{output.name}' is named like "
            f"'{by_name.name}'. End the name with {own[0]}, or add --set writer={by_name.name}."
        )
    return spec


def _only_model(inputs: Sequence[Path], spec: Spec, registry: Registry) -> dict[str, str]:
    """The name of the PSF model that every channel would get, if they all get the same."""
    modalities = set(spec.optics.modality or ())
    folders = [path for path in inputs if path.is_dir() and not is_image(path, registry)]
    paths = [*inputs, *(path for folder in folders for path in folder.glob("[!.]*"))]
    for path in paths if not modalities or "auto" in modalities else ():
        with suppress(FluodeconError):
            for image in open_scenes(path, axes=spec.axes, reader=spec.reader, registry=registry):
                modalities |= {c.modality or "" for c in with_optics(image, spec).channels}
    modalities -= {TRANSMITTED, "auto"}
    model = default_psf(modalities.pop() or None, registry) if len(modalities) == 1 else None
    return {"name": model.name} if model else {}


def _fits(output: Path, writer: Writer, by_name: Writer) -> bool:
    """Whether both writers make the same kind of file, as two dialects of TIFF do."""
    endings = {suffix.rpartition(".")[2] for suffix in writer.suffixes}
    return writer.name == by_name.name or output.suffix.lower()[1:] in endings
