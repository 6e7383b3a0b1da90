"""What a command or a window needs besides the names of `fluodecon`.

A command is a typer function that a `register_commands` hook registers. So that `--help` stays
instant, its module imports only the names of the first block below, and the rest when it runs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .cli.flags import OPTICS_FLAGS as OPTICS_FLAGS
from .cli.flags import SPEC_FLAGS as SPEC_FLAGS
from .cli.flags import Assignments as Assignments
from .cli.flags import Overwrite as Overwrite
from .cli.flags import Threads as Threads
from .cli.flags import flag as flag
from .cli.flags import spec_flags as spec_flags
from .cli.terminal import COMMAND_SO_FAR as COMMAND_SO_FAR
from .cli.terminal import as_text as as_text
from .cli.terminal import command_line as command_line
from .errors import suggest as suggest

if TYPE_CHECKING:
    from .cli.run_spec import load_spec as load_spec
    from .files.output import check_output as check_output
    from .files.output import new_file as new_file
    from .files.output import writer_for as writer_for
    from .imaging.optics import MODALITIES as MODALITIES
    from .plugin.kinds.catalogue import KINDS as KINDS
    from .plugin.options import Options as Options
    from .plugin.parsing import plugin_name as plugin_name
    from .reference import describe_options as describe_options
    from .solving.kernel import kernel_from_array as kernel_from_array
    from .spec.channels import MissingOptics as MissingOptics
    from .spec.channels import settle_channels as settle_channels
    from .spec.channels import with_optics as with_optics
    from .spec.layers import assigned as assigned
    from .spec.optics import IMMERSIONS as IMMERSIONS
    from .spec.optics import MEDIA as MEDIA
    from .spec.picking import picked as picked
else:
    _LAZY = {
        "cli.run_spec": "load_spec",
        "files.output": "check_output new_file writer_for",
        "imaging.optics": "MODALITIES",
        "plugin.kinds.catalogue": "KINDS",
        "plugin.options": "Options",
        "plugin.parsing": "plugin_name",
        "reference": "describe_options",
        "solving.kernel": "kernel_from_array",
        "spec.channels": "MissingOptics settle_channels with_optics",
        "spec.layers": "assigned",
        "spec.optics": "IMMERSIONS MEDIA",
        "spec.picking": "picked",
    }
    __all__ = [name for name in dir() if name[0] != "_" and name not in ("TYPE_CHECKING", "Any")]
    __all__ = [*__all__, *" ".join(_LAZY.values()).split()]
    __all__.remove("import_module")

    def __getattr__(name: str) -> Any:
        for module, names in _LAZY.items():
            if name in names.split():
                return getattr(import_module(f".{module}", __package__), name)
        raise AttributeError(f"module 'fluodecon.commands' has no attribute {name!r}")
