"""Where a run's results go, and the checks that they can go there."""

import os
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from fluodecon import FluodeconError, Registry
from fluodecon.commands import check_output, writer_for
from fluodecon.running import DEFAULT_SUFFIX, Scene, is_image, writer_by_suffix

from ._budget import PROCESS_BYTES, disk_bytes
from ._memory import size_text
from ._naming import Namer
from ._provenance import files_of
from ._request import Request

#: A plane on its way to a writer is blended, copied, and outlives the next one's reading.
_PLANE_COPIES = 3


class Destination:
    """One file, or a folder with a file for each scene."""

    def __init__(
        self,
        request: Request,
        inputs: Sequence[Path],
        count_scenes: Callable[[Path], int],
        registry: Registry,
    ) -> None:
        self._request, self._inputs, self._registry = request, inputs, registry
        self._spec_files = [*files_of(request.spec), *request.spec_files]
        self._by_place = {os.path.realpath(path): path for path in inputs}
        self._folders = [path for path in inputs if path.is_dir()]
        #: Whether the inputs are several, or a folder's.
        self.several = list(inputs) != list(request.inputs[:1])
        self.is_folder = self._needs_folder(count_scenes)
        named = request.output / f"any{DEFAULT_SUFFIX}" if self.is_folder else request.output
        self.writer = writer_for(named, request.spec, registry)
        self._namer = Namer(inputs, next(iter(self.writer.suffixes), ""))

    @property
    def existing_folder(self) -> Path:
        """The nearest folder on the way to the outputs that is there already."""
        output = self._request.output
        return _first_missing(output / "any" if self.is_folder else output).parent

    def output_for(self, path: Path, scene: int | None, scene_name: str) -> Path:
        """The output of a scene, to be asked for once. `scene` is None for a file's only one."""
        output = self._request.output
        return output / self._namer.name(path, scene, scene_name) if self.is_folder else output

    def check(self) -> None:
        """Refuse a folder that is an input, or that cannot be made or written."""
        output = self._request.output
        if not self.is_folder:
            self.check_file(output, overwrite=True)
            return
        inside = Path(os.path.realpath(output))
        for path in map(Path, map(os.path.realpath, [*self._request.inputs, *self._inputs])):
            if path == inside or (path in inside.parents and not self.several):
                raise FluodeconError(f"The output '{output}' is an input. Choose another folder.")
        if output.exists() and not output.is_dir():
            raise FluodeconError(f"The output '{output}' is a file. Give a folder to -o.")
        check_output(_first_missing(output / ".fluodecon"), (), overwrite=True)

    def check_file(self, output: Path, overwrite: bool) -> None:
        """Refuse an output that would harm anything, or that cannot be written."""
        report = self._request.report
        if report and report.absolute() == output.absolute():
            raise FluodeconError(f"The report needs a file of its own, not '{output}'.")
        if self.is_folder and not output.parent.is_dir():
            return
        # Looking at every input for every output would make a large batch slow to start.
        same = self._by_place.get(os.path.realpath(output), self._inputs[0])
        check_output(output, [same, *self._folders, *self._spec_files], overwrite)
        if output.is_dir() and any(output.iterdir()) and not is_image(output, self._registry):
            raise FluodeconError(
                f"The output '{output}' is a folder that is not an image, so it is not replaced. "
                "Choose another output."
            )

    def extras_for(self, output: Path) -> dict[str, Path]:
        """By flag, the further images that go with an output. In a folder they have its name."""
        return {flag: path / output.name if self.is_folder else path for flag, path in self._extras}

    @property
    def _extras(self) -> list[tuple[str, Path]]:
        wanted = {"--save-psf": self._request.save_psf, "--noise-map": self._request.noise_map}
        return [(flag, path) for flag, path in wanted.items() if path]

    def check_extra(self, flag: str, path: Path, overwrite: bool) -> None:
        """Refuse a place for such an image that would harm anything, or that cannot be written."""
        request, others = self._request, dict(self._extras)
        wanted = others.pop(flag)
        if self.is_folder and writer_by_suffix(wanted, self._registry):
            raise FluodeconError(
                f"Each output has an image of its own, so give a folder to {flag}."
            )
        taken = (request.output, request.report, *others.values())
        if os.path.realpath(wanted) in map(os.path.realpath, filter(None, taken)):
            raise FluodeconError(f"{flag} needs a place of its own, not '{wanted}'.")
        writer_for(path, request.spec.replace(writer=None), self._registry)
        if self.is_folder and not path.parent.exists():
            path = path.parent
        check_output(path, [*self._inputs, *self._spec_files], overwrite)

    def check_table(self, path: Path, overwrite: bool) -> None:
        """Refuse a table that would harm anything, or that cannot be written."""
        report = self._request.report
        if path.suffix.lower() != ".csv" or (report and report.absolute() == path.absolute()):
            raise FluodeconError(f"The table needs a .csv file of its own, not '{path}'.")
        self.check_report(path, overwrite, "table")

    def check_report(self, path: Path, overwrite: bool, what: str = "report") -> None:
        """Refuse a report that would harm anything, or that cannot be written."""
        output = self._request.output
        within = Path(os.path.realpath(path)).is_relative_to(os.path.realpath(output))
        if path.is_dir() or path.absolute() == output.absolute() or (within and not self.is_folder):
            raise FluodeconError(f"The {what} needs a file of its own, not '{path}'.")
        if output.exists() or path.absolute().parent != output.absolute():
            check_output(path, [*self._inputs, *self._spec_files], overwrite)

    def check_space(self, output: Path, scene: Scene) -> None:
        """Refuse a scene that cannot fit even if its writer packs each voxel into one byte."""
        free = shutil.disk_usage(self.existing_folder).free
        result, pieces = disk_bytes(scene)
        if free < pieces + result // 4:
            most = size_text(pieces + result)
            raise FluodeconError(
                f"Writing '{output}' takes up to {most}, and {size_text(free)} is free. "
                "Free some disk space, or choose another place."
            )

    def planes_fit(self, scene: Scene, budget: int) -> bool:
        """Whether the writer keeps to the budget, if it takes whole planes."""
        planes = _PLANE_COPIES * 4 * scene.shape[3] * scene.shape[4]
        return self.writer.in_parts or PROCESS_BYTES + planes <= budget

    def _needs_folder(self, count_scenes: Callable[[Path], int]) -> bool:
        output, first = self._request.output, self._inputs[0]
        if writer_by_suffix(output, self._registry) is None:
            plainly = self._request.as_folder or output.is_dir() or not output.suffix
            return plainly or self.several or count_scenes(first) > 1
        if self.several:
            raise FluodeconError(
                f"Several inputs, or a folder of them, cannot go into the one file '{output}'. "
                "Give a folder to -o."
            )
        if (count := count_scenes(first)) > 1:
            raise FluodeconError(
                f"'{first}' has {count} scenes, which cannot go into the one file '{output}'. "
                f"Give a folder to -o, or choose one with --scene 0 to {count - 1}."
            )
        return False


def _first_missing(path: Path) -> Path:
    """The outermost part of a path that is yet to be made, or else the path itself."""
    return next((part for part in reversed(path.absolute().parents) if not part.exists()), path)
