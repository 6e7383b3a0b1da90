"""Describes the public interface as plain data. At a release, run it to record that release's."""

import dataclasses
import inspect
import json
import subprocess
import sys

import typer

import fluodecon
from fluodecon import commands, hookspecs, testing


def arguments(function):
    """Each parameter's name, its kind, and whether it is required."""
    return [
        [p.name, p.kind.name, p.default is p.empty and not p.kind.name.startswith("VAR")]
        for p in inspect.signature(function).parameters.values()
    ]


def callables():
    """Every public name and member. Those that can be called have their arguments."""
    found = {}
    for module, prefix in ((fluodecon, ""), (testing, ""), (commands, "commands.")):
        for key in module.__all__:
            name, value = prefix + key, getattr(module, key)
            found[name] = arguments(value) if inspect.isfunction(value) else None
            if inspect.isclass(value) and value.__module__.startswith("fluodecon"):
                found |= {f"{name}.{key}": call for key, call in _members(value)}
    return found


def _members(cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("fluodecon")]
    for key in {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}:
        member = getattr(cls, key, None)
        if not key.startswith(("_", "model_")) or key == "__init__":
            function = inspect.isfunction(member) or inspect.ismethod(member)
            yield key, arguments(member) if function else None
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        if not field.name.startswith("_"):
            yield field.name, None


def abstract_methods():
    classes = ((name, getattr(fluodecon, name)) for name in fluodecon.__all__)
    return {
        name: sorted(cls.__abstractmethods__)
        for name, cls in classes
        if inspect.isclass(cls) and hasattr(cls, "__abstractmethods__")
    }


def flags(app):
    named = typer.main.get_command(app).commands
    return {name: sorted(o for p in c.params for o in p.opts) for name, c in named.items()}


def options():
    """The default of each option of the spec and of each plugin."""
    command = [sys.executable, "-m", "fluodecon", "plugins", "--json"]
    plugins = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return {
        f"{plugin['kind']} {plugin['name']}": {
            name: o["default"]
            for o in plugin["options"]
            for name in {o["name"], o.get("was", o["name"])}
        }
        for plugin in plugins
    }


def surface(app):
    return {
        "callables": callables(),
        "abstract": abstract_methods(),
        "hooks": sorted(vars(hookspecs.manager().hook)),
        "flags": flags(app),
        "options": options(),
        "default spec": fluodecon.Spec().to_dict(),
    }


if __name__ == "__main__":
    from fluodecon.cli import main

    tables = surface(main.application())
    print(json.dumps(tables, sort_keys=True, separators=(",", ":")))
