"""What a command, a runner or a window needs besides the names of `fluodecon`.

`commands.pyi` lists the names, and each loads on first use. A command is a typer function that a
`register_commands` hook registers. So that `--help` stays instant, its module imports only the
names from `cli.flags`, `cli.terminal` and `errors`, and the rest when it runs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__package__, __file__)
