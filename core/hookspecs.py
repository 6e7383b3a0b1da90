"""One hook for each plugin kind. A hook only registers: `register(MyPlugin)`."""

from collections.abc import Callable
from typing import Any

import pluggy

from .errors import FluodeconError

PROJECT = "fluodecon"
hookimpl = pluggy.HookimplMarker(PROJECT)

Register = Callable[[Any], None]

#: For each plugin kind, its hook and the class in `fluodecon` whose subclasses that takes.
HOOKS = {
    "reader": ("register_readers", "Reader"),
    "writer": ("register_writers", "Writer"),
    "psf": ("register_psfs", "PsfModel"),
    "stage": ("register_stages", "Stage"),
    "sampler": ("register_samplers", "Sampler"),
    "screen": ("register_screens", "Screen"),
    "calibration": ("register_calibrations", "Calibration"),
    "fit": ("register_psf_fits", "PsfFit"),
    "boundary": ("register_boundaries", "Boundary"),
    "blur": ("register_blurs", "Blur"),
    "likelihood": ("register_likelihoods", "Likelihood"),
    "regularizer": ("register_regularizers", "Regularizer"),
    "weight-rule": ("register_weight_rules", "WeightRule"),
    "solver": ("register_solvers", "Solver"),
    "scaling": ("register_scalings", "Scaling"),
    "step": ("register_steps", "Step"),
    "line-search": ("register_line_searches", "LineSearch"),
    "stop": ("register_stops", "Stop"),
    "judge": ("register_judges", "Judge"),
    "phantom": ("register_phantoms", "Phantom"),
    "report": ("register_reports", "Report"),
    "adviser": ("register_advisers", "Adviser"),
    "cluster": ("register_clusters", "Cluster"),
    "runner": ("register_runners", "Runner"),
    "simulator": ("register_simulators", "Simulator"),
    "checker": ("register_checkers", "Checker"),
}
#: This one takes typer functions: each becomes `fluodecon NAME`. See `fluodecon.commands`.
COMMANDS_HOOK = "register_commands"


@pluggy.HookspecMarker(PROJECT)
def _signature(register: Register) -> None:
    """What every hook is called with."""


def manager() -> pluggy.PluginManager:
    """A manager that knows these hooks, and no plugin yet."""
    names = [*(hook for hook, _ in HOOKS.values()), COMMANDS_HOOK]
    fresh = pluggy.PluginManager(PROJECT)
    fresh.add_hookspecs(type("Hooks", (), dict.fromkeys(names, _signature)))
    return fresh


def left_out(entry_point: str, package: str, error: BaseException) -> str:
    """What to tell the user of a plugin that failed to load."""
    label = "" if isinstance(error, FluodeconError) else f"{type(error).__name__}: "
    cause = f"{label}{' '.join(str(error).split()).rstrip('.')}"
    return (
        f"Plugin '{entry_point}' of package '{package}' was left out: {cause}. "
        "Mend, upgrade or uninstall that package."
    )
