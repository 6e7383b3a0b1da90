"""Runs tasks on a `dask.distributed` cluster whose workers see the same files."""

import logging
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fluodecon import Cluster, FluodeconError, Register, Workers, hookimpl, working

_CONNECT_SECONDS = 10
#: Tasks that wait at the scheduler for each running one, so that no worker idles.
_QUEUED = 2


class Dask(Cluster):
    """The workers of the `dask.distributed` scheduler at an address."""

    def connect(self, address: str, plugins: Sequence[Any], paths: Sequence[Path]) -> Workers:
        return _Client(address, plugins, paths)


class _Client(Workers):
    """The workers of a scheduler. It reruns the tasks of a worker that dies."""

    def __init__(self, address: str, plugins: Sequence[Any], paths: Sequence[Path]) -> None:
        from distributed import Client

        names = {(plugin.kind, plugin.name, type(plugin).__module__) for plugin in plugins}
        self._address = address.strip()
        self._call = _caller(version("fluodecon"), sorted(names))
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        warnings.filterwarnings("ignore", "Sending large graph")
        try:
            self._client = Client(self._address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise FluodeconError(
                f"Cannot reach a Dask scheduler at '{self._address}' ({error}). "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None
        try:
            if not self._client.nthreads():
                working(f"Waiting for a worker to join {self._address}.")
                self._client.wait_for_workers(1)
            check = _packed(partial(_require, [path.absolute() for path in paths]))
            for reply in self._client.run(self._call, check, on_error="ignore").values():
                _unpacked(reply)
        except BaseException:
            self.close()
            raise

    def memory(self, free: Callable[[], int]) -> int:
        def share(dask_worker: Any) -> int:
            limit = dask_worker.memory_manager.memory_limit or free()
            return int(limit // dask_worker.state.nthreads)

        return min(self._client.run(share, on_error="ignore").values(), default=free())

    def room(self) -> int:
        return _QUEUED * max(sum(self._ask(self._client.nthreads).values()), 4)

    def start(self, work: Callable[[], Any], done: Callable[[Callable[[], Any]], object]) -> Any:
        future = self._ask(partial(self._client.submit, self._call, _packed(work), pure=False))
        future.add_done_callback(lambda ended: done(partial(self._outcome, ended)))
        return future

    def close(self) -> None:
        self._client.close()

    def _outcome(self, future: Any) -> Any:
        return _unpacked(self._ask(future.result))

    def _ask(self, question: Callable[[], Any]) -> Any:
        from distributed import KilledWorker

        try:
            return question()
        except KilledWorker:
            raise FluodeconError(
                "Every worker that took this piece died, most likely for lack of memory. "
                "Give a smaller --memory, or give the workers more."
            ) from None
        except Exception as error:
            raise FluodeconError(
                f"The cluster at '{self._address}' failed ({type(error).__name__}: {error}). "
                "Check the scheduler, then run the same command to go on."
            ) from None


def _caller(
    release: str, plugins: list[tuple[str, str, str]]
) -> Callable[[bytes], tuple[str, Any]]:
    """A function that travels by value, and so runs even where fluodecon is missing."""

    def call(task: bytes, dask_worker: Any = None) -> tuple[str, Any]:
        import importlib.metadata
        import pickle

        from distributed import get_worker

        def lacks(what: str) -> tuple[str, Any]:
            worker = f"The worker at {(dask_worker or get_worker()).address}"
            return "error", f"{worker} lacks {what}. Install it on every worker, and restart them."

        try:
            from fluodecon import FluodeconError
        except ImportError:
            return lacks(f"fluodecon {release}")
        if (found := importlib.metadata.version("fluodecon")) != release:
            return lacks(f"fluodecon {release} (it has {found})")
        for kind, name, module in plugins:
            try:
                importlib.import_module(module)
            except ImportError:
                return lacks(f"the {kind} plugin '{name}' (module {module})")
        try:
            return "value", pickle.loads(task)()
        except ImportError as error:
            return lacks(f"the module '{error.name}', which a plugin needs")
        except FluodeconError as error:
            return "error", str(error)
        except Exception as error:
            return "error", f"A worker raised {type(error).__name__}: {error}"

    return call


def _packed(task: Callable[[], Any]) -> bytes:
    """A task as bytes, so that a worker that cannot load it can still say why."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(task))
    except Exception as error:
        raise FluodeconError(
            f"The reader or another plugin cannot be sent to a worker ({error}). "
            "Run without --scheduler, or choose another plugin."
        ) from None


def _unpacked(reply: tuple[str, Any]) -> Any:
    kind, content = reply
    if kind == "error":
        raise FluodeconError(content)
    return content


def _require(paths: list[Path]) -> None:
    for path in paths:
        if not path.exists():
            raise FluodeconError(
                f"A worker cannot see '{path}'. Workers read and write their own pieces, so the "
                "input and the output must lie on a shared file system, under the same paths."
            )


@hookimpl
def register_clusters(register: Register) -> None:
    register(Dask)
