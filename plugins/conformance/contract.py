"""Runs the checks of a plugin's kind."""

import inspect
from typing import Any

from fluodecon import Checker, Problem, Register, Registry, hookimpl

from ._expect import Nonconformance, expect, expect_plain


class Contract(Checker):
    """Checks a plugin's declaration, and tries it against the rules of its kind."""

    def examine(self, plugin: Any, **given: Any) -> None:
        from . import _files, _imaging, _objective, _services, _solving, _survey

        name = f"check_{plugin.kind.replace('-', '_')}"
        modules = _files, _imaging, _objective, _services, _solving, _survey
        check = next(vars(module)[name] for module in modules if name in vars(module))
        wanted = inspect.signature(check).parameters
        try:
            _check_declaration(plugin)
            check(plugin, **{key: value for key, value in given.items() if key in wanted})
        except Nonconformance as failure:
            failure.args = (f"{plugin.kind} '{plugin.name}' fails the {failure}",)
            raise

    def sample_problem(self, **options: Any) -> Problem:
        from ._samples import sample_problem

        return sample_problem(**options)


def _check_declaration(plugin: Any) -> None:
    registry = Registry(installed=False)
    registry.register(type(plugin))
    expect(registry.entries()[0].summary, "declaration", "it needs a docstring.")
    for key, field in type(plugin).model_fields.items():
        expect(field.description, "declaration", f"declare '{key}' with option(default, text).")
    expect_plain(plugin, "the plugin")


@hookimpl
def register_checkers(register: Register) -> None:
    register(Contract)
