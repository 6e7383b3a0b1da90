"""Fills the templates for a kind and a name."""

import keyword
import re
from contextlib import suppress
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from string import Template

from fluodecon import FluodeconError, Registry
from fluodecon.commands import KINDS, plugin_name, suggest

#: How a run selects a plugin. Other kinds are keys of the spec: `--set KIND=NAME`.
_FLAGS = {
    "psf": "--psf $name",
    "stage": "--set before=$name",
    "weight-rule": "--set regularizer=tikhonov --set regularizer.weight=$name",
    "solver": "--solver $name",
    "scaling": "--solver sgp --set solver.scaling=$name",
    "step": "--solver sgp --set solver.step=$name",
    "line-search": "--solver sgp --set solver.line_search=$name",
    "cluster": "--scheduler $name",
    "report": "--report report.txt --set report=$name",
}
_COMMANDS = {
    "reader": "fluodecon info IMAGE",
    "writer": "fluodecon run IMAGE -o restored.$name.npy",
    "command": "fluodecon $name IMAGE",
    "phantom": "fluodecon simulate -o simulated.ome.tif --phantom $name",
    "runner": "fluodecon.run(IMAGE, 'restored.ome.tif', runner='$name')",
    "simulator": "fluodecon.simulate(simulator='$name')",
    "checker": "fluodecon.testing.check_plugin(PLUGIN, checker='$name')",
}
#: A command's function of one of these names would hide what its template calls.
_USED_BY_A_COMMAND = ("hookimpl", "int", "max", "print", "range", "register", "register-commands")
_OTHER_SPELLINGS = {
    "command": "command",
    "weight": "weight-rule",
    "blur-operator": "blur",
    "operator": "blur",
    "regulariser": "regularizer",
    "prior": "regularizer",
    "scaling-matrix": "scaling",
    "step-length": "step",
    "step-rule": "step",
    "stopping": "stop",
    "stop-rule": "stop",
    "stopping-rule": "stop",
}


def kind_named(typed: str) -> str:
    """The kind that a person means: by its name, its base class, its plural or a common synonym."""
    spellings = dict(_OTHER_SPELLINGS)
    for kind, (base, hook) in KINDS.items():
        spellings |= dict.fromkeys((kind, base.__name__, hook.removeprefix("register_")), kind)
    squeezed = {plugin_name(word).replace("-", ""): kind for word, kind in spellings.items()}
    word = plugin_name(typed).replace("-", "")
    if found := squeezed.get(word) or squeezed.get(word.removesuffix("s")):
        return found
    advice = suggest(plugin_name(typed), [*KINDS, "command"])
    raise FluodeconError(f"There is no plugin kind {typed!r}. {advice}")


def distribution(kind: str, name: str) -> str:
    """The name of a new plugin's package."""
    return f"fluodecon-{name}-{kind}"


def usage(kind: str, name: str) -> str:
    """A command that uses the plugin."""
    run = "fluodecon run IMAGE -o restored.ome.tif " + _FLAGS.get(kind, f"--set {kind}=$name")
    return Template(_COMMANDS.get(kind, run)).substitute(name=name)


def free_name(kind: str, typed: str) -> str:
    """The name as specs spell it, if a new plugin of this kind can have it."""
    name = plugin_name(typed)
    if not re.fullmatch(r"[a-z][a-z0-9]*(-[a-z0-9]+)*", name) or len(name) > 60:
        raise FluodeconError(
            f"{typed!r} cannot name a plugin. Use up to 60 of the letters a to z, digits and "
            "hyphens, with a letter first."
        )
    if kind == "command" and (keyword.iskeyword(name) or name in _USED_BY_A_COMMAND):
        raise FluodeconError(f"'{name}' cannot name a command's function. Choose another name.")
    owner = _owners(kind).get(name)
    if owner not in (None, distribution(kind, name)):
        raise FluodeconError(
            f"Package '{owner}' already has a {kind} '{name}'. Choose another name."
        )
    return name


def _owners(kind: str) -> dict[str, str]:
    """The package of each installed plugin of a kind, by the plugin's name."""
    if kind != "command":
        return {entry.plugin.name: entry.package for entry in Registry().entries(kind)}
    return {
        plugin_name(point.name.removeprefix("command.")): point.dist.name
        for point in entry_points(group="fluodecon")
        if point.name.startswith("command.") and point.dist
    }


def package_files(kind: str, name: str) -> dict[str, str]:
    """The text of each file, by its path in the package."""
    module = distribution(kind, name).replace("-", "_")
    values = {
        "kind": kind,
        "name": name,
        "module": module,
        "distribution": distribution(kind, name),
        "usage": usage(kind, name),
    }
    if kind == "command":
        values |= {"hook": "register_commands", "Class": name.replace("-", "_")}
        values |= {"entry_point": f"command.{name}", "listing": f"fluodecon {name} --help"}
    else:
        base, hook = KINDS[kind]
        values |= {"hook": hook, "Class": name.title().replace("-", "") + base.__name__}
        values |= {"entry_point": f"{name}-{kind}", "listing": f"fluodecon plugins {name}"}

    def filled(template: str) -> str:
        text = (files(__package__) / "templates" / f"{template}.template").read_text("utf-8")
        return Template(text).substitute(values)

    test = f"test-{kind}.py" if kind in ("reader", "command") else "test.py"
    return {
        "pyproject.toml": filled("pyproject.toml"),
        "README.md": filled("README.md"),
        f"{module}.py": f"{filled(f'{kind}.py')}\n\n{filled('hook.py')}",
        f"tests/test_{module}.py": filled(test),
    }


def write_files(folder: Path, texts: dict[str, str]) -> None:
    """Write all the files or none, and replace nothing."""
    written: list[Path] = []
    try:
        if taken := [name for name in texts if (folder / name).exists()]:
            raise FluodeconError(
                f"'{folder}' already holds {', '.join(taken)}. Give another folder with -o."
            )
        for name, text in texts.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            written.append(path)
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        for path in written:
            with suppress(OSError):
                path.unlink()
        raise FluodeconError(
            f"Cannot write to '{folder}': {error.strerror}. Give another folder with -o."
        ) from None
