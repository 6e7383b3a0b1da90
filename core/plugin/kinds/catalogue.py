"""The base class of each kind that `hookspecs.HOOKS` lists."""

from typing import NamedTuple

from ...hookspecs import HOOKS
from ..options import Plugin
from . import blur, files, likelihood, problem, psf, services, solving, stage, survey


class Kind(NamedTuple):
    """A kind's base class, and the hook that registers its plugins."""

    base: type[Plugin]
    hook: str


_MODULES = blur, files, likelihood, problem, psf, services, solving, stage, survey
_NAMES = {name: value for module in _MODULES for name, value in vars(module).items()}
KINDS = {kind: Kind(_NAMES[base], hook) for kind, (hook, base) in HOOKS.items()}
