"""Finds plugins and creates them by name. It knows the kinds only through their hooks."""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from threading import RLock
from typing import Any

import pluggy
from pydantic import BaseModel

from .. import hookspecs
from ..errors import FluodeconError, brief, suggest
from ..hookspecs import HOOKS
from .parsing import OptionError, accepted_keys, option_key, plugin_name, resolve

_BUILT_IN = "fluodecon"
_loading = RLock()
#: A subclass of `Plugin`, whose module needs this one for options that are plugins.
PluginClass = type[Any]
#: An entry point, after the name of its package.
_Point = tuple[str, EntryPoint]


@dataclass(frozen=True)
class Entry:
    """A registered plugin class and the package that it came from."""

    plugin: PluginClass
    package: str

    @property
    def summary(self) -> str:
        return inspect.cleandoc(self.plugin.__doc__ or "").partition("\n")[0]


class Registry:
    """The plugins that a spec can name: the installed ones, and those added by `register`.

    An installed plugin that is broken, incompatible or a duplicate is described in `problems` and
    left out. A built-in whose entry point is called KIND.NAME is imported when it is first needed.
    """

    def __init__(self, *, installed: bool = True) -> None:
        self.problems: list[str] = []
        self._finds_installed, self._added = installed, list[PluginClass]()
        self._entries: dict[tuple[str, str], Entry] = {}
        self._waiting: dict[str, list[_Point]] = {kind: [] for kind in HOOKS}
        at_once: list[_Point] = []
        for package, point in _installed() if installed else ():
            kind = point.name.partition(".")[0]
            if package != _BUILT_IN:
                at_once.append((package, point))
            elif kind != "command":
                self._waiting.get(kind, at_once).append((package, point))
        self._load(at_once)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker finds its own installed plugins, and is sent only the others."""
        return _rebuilt, (self._finds_installed, self._added)

    def register(self, plugin: Any) -> None:
        """Add a plugin class, or a module or object that implements the hooks."""
        package = plugin.__name__ if inspect.ismodule(plugin) else getattr(plugin, "__module__", "")
        for offered, hook in _offers(plugin, hookspecs.manager()):
            self._add(offered, hook, package)
            self._added.append(offered)

    def entries(self, kind: str | None = None) -> list[Entry]:
        """The plugins of one kind, or of all, sorted by kind and name."""
        for wanted in HOOKS if kind is None else [kind]:
            self._wake(wanted)
        return [entry for key, entry in sorted(self._entries.items()) if kind in (None, key[0])]

    def create(self, kind: str, choice: Any) -> Any:
        """The plugin that `choice` names: a name, a class, or a table of `name` and options."""
        if isinstance(choice, str | type):
            choice = {"name": choice}
        if not isinstance(choice, Mapping):
            raise OptionError("", f"must be the name of a {kind} plugin, not {brief(choice)}.")
        options = {key: value for key, value in choice.items() if option_key(key) != "name"}
        names = [value for key, value in choice.items() if option_key(key) == "name"]
        if len(names) > 1:
            raise OptionError("name", "is given twice, in different spellings. Keep one.")
        plugin = self._find(kind, names[0]) if names else self._owner(kind, options)
        return plugin(**resolve(plugin, options, lambda: self))

    def _find(self, kind: str, typed: Any) -> PluginClass:
        if _base_of(typed) and typed.kind == kind:
            return typed
        name = plugin_name(str(typed))
        for hint in (name, None):
            self._wake(kind, hint)
            if (kind, name) in self._entries:
                return self._entries[kind, name].plugin
        for entry in self.entries(kind):  # A class often spells out its short name, as rl's does.
            if name.replace("-", "") in (
                entry.plugin.__name__.lower(),
                entry.plugin.name.replace("-", ""),
            ):
                return entry.plugin
        known = [entry.plugin.name for entry in self.entries(kind)]
        broken = "".join(f"\n{problem}" for problem in self.problems)
        raise OptionError("", f"there is no {kind} {brief(name)}. {suggest(name, known)}{broken}")

    def _owner(self, kind: str, keys: Iterable[str]) -> PluginClass:
        """The only plugin that has these options, for a table with no name."""
        plugins, wanted = [entry.plugin for entry in self.entries(kind)], set(map(option_key, keys))
        owners = [plugin for plugin in plugins if wanted and wanted <= set(accepted_keys(plugin))]
        if len(owners) == 1:
            return owners[0]
        known = ", ".join(plugin.name for plugin in owners or plugins)
        raise OptionError("", f"needs a `name` beside its options. Choose from: {known}.")

    def _wake(self, kind: str, name: str | None = None) -> None:
        """Import the waiting built-ins of a kind, or the one of that name."""
        if kind not in HOOKS:
            raise FluodeconError(f"There is no plugin kind {brief(kind)}. {suggest(kind, HOOKS)}")
        with _loading:
            waiting = self._waiting[kind]
            due = [p for p in waiting if name in (None, plugin_name(p[1].name.partition(".")[2]))]
            self._waiting[kind] = [point for point in waiting if point not in due]
            self._load(due)

    def _load(self, points: Iterable[_Point]) -> None:
        manager = cache(hookspecs.manager)
        for package, point in points:
            with self._noting_failure(point.name, package):
                for offered, hook in _offers(point.load(), manager()):
                    with self._noting_failure(point.name, package):
                        self._add(offered, hook, package)

    @contextmanager
    def _noting_failure(self, entry_point: str, package: str) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            self.problems.append(hookspecs.left_out(entry_point, package, error))

    def _add(self, plugin: Any, hook: str | None, package: str) -> None:
        _check_kind(plugin, hook)
        if package != _BUILT_IN:
            _check_class(plugin)
            self._wake(plugin.kind)  # A built-in keeps its name.
        first = self._entries.setdefault((plugin.kind, plugin.name), Entry(plugin, package))
        if first.plugin is not plugin:
            raise FluodeconError(
                f"{plugin.kind} '{plugin.name}' is a duplicate: "
                f"'{first.package}' already has that name."
            )


def _rebuilt(installed: bool, added: Iterable[PluginClass]) -> Registry:
    registry = Registry(installed=installed)
    for plugin in added:
        registry.register(plugin)
    return registry


def _installed() -> list[_Point]:
    """The entry points with their packages, in a fixed order with the built-ins first."""
    package_of = cache(lambda distribution: distribution.name)
    points = [(package_of(point.dist), point) for point in entry_points(group=hookspecs.PROJECT)]
    return sorted(points, key=lambda pair: (pair[0] != _BUILT_IN, pair[1].name, pair[1].value))


def _offers(source: Any, manager: pluggy.PluginManager) -> list[tuple[Any, str | None]]:
    """The classes that `source` is or registers, each with the hook that it came through."""
    if _base_of(type(source)):
        raise FluodeconError(f"Register the class {type(source).__name__}, not an object of it.")
    if isinstance(source, type):
        return [(source, None)]
    offers: list[tuple[Any, str | None]] = []
    try:
        manager.register(source)
        hooks, known = manager.get_hookcallers(source), [name for name, _ in HOOKS.values()]
        if not hooks:
            raise FluodeconError("it has no register_* function marked @fluodecon.hookimpl.")
        for hook in hooks:
            if hook.name == hookspecs.COMMANDS_HOOK:
                continue  # The command line finds those itself.
            if hook.has_spec():
                hook(register=lambda plugin, name=hook.name: offers.append((plugin, name)))
            elif not hook.get_hookimpls()[0].optionalhook:
                raise FluodeconError(f"there is no hook '{hook.name}'. {suggest(hook.name, known)}")
    finally:
        # Older releases of pluggy leave a module that fails validation half-registered.
        if manager.is_registered(source):
            manager.unregister(source)
    return offers


def _base_of(plugin: Any) -> Any:
    """The base class of a plugin class's kind. None for anything else."""
    ancestors = plugin.__mro__ if isinstance(plugin, type) and issubclass(plugin, BaseModel) else ()
    base = next((cls for cls in reversed(ancestors) if "kind" in vars(cls)), None)
    return base if base and vars(base)["kind"] in HOOKS else None


def _check_kind(plugin: Any, hook: str | None) -> None:
    allowed = {kind: base for kind, (name, base) in HOOKS.items() if hook in (None, name)}
    if not (base := _base_of(plugin)) or base.kind not in allowed:
        wanted = f"fluodecon.{''.join(allowed.values())}, which {hook} takes" if hook else None
        raise FluodeconError(f"{brief(plugin)} is not a subclass of {wanted or 'a plugin kind'}.")


def _check_class(plugin: PluginClass) -> None:
    """Refuse now a class that would fail in the middle of a run."""
    name = plugin.name
    if "name" in plugin.model_fields or not isinstance(name, str) or name != plugin_name(name):
        raise FluodeconError(
            f"{plugin.__name__} needs a `name` in lower case, with hyphens and no type annotation."
        )
    if inspect.isabstract(plugin):
        missing = ", ".join(sorted(plugin.__abstractmethods__))
        raise FluodeconError(f"{plugin.kind} '{name}' does not implement {missing}.")
    base = _base_of(plugin)
    for method in sorted(base.__abstractmethods__):
        _, *parameters = inspect.signature(getattr(base, method)).parameters.values()
        wanted = [each.name for each in parameters if each.kind != each.VAR_KEYWORD]
        try:
            inspect.signature(getattr(plugin.model_construct(), method)).bind(*wanted)
        except TypeError:
            raise FluodeconError(
                f"{plugin.kind} '{name}' is incompatible: it must define "
                f"{method}({', '.join(['self', *wanted])})."
            ) from None
    plugin.model_rebuild()
