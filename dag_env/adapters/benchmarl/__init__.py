"""Any game as a BenchMARL task, and trained policies as players. Needs the `benchmarl` extra."""

import contextlib
import multiprocessing
from collections.abc import Iterator

from dag_env.errors import missing_extra


@contextlib.contextmanager
def preserved_start_method() -> Iterator[None]:
    """Restore the multiprocessing start method on exit, even if it was unset.

    Importing TorchRL sets it to "spawn". Making a multiprocessing lock, as TorchRL and tqdm do,
    fixes it at the platform's default, after which the user's own `set_start_method` would raise.
    """
    method = multiprocessing.get_start_method(allow_none=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(method, force=True)


try:
    with preserved_start_method():
        import benchmarl  # noqa: F401
except ImportError as error:
    raise ImportError(missing_extra(__name__, "BenchMARL", "benchmarl")) from error

from dag_env.adapters.benchmarl.task import DagTask  # noqa: E402 - which imports TorchRL
from dag_env.players.models import ModelPlayer, model_team  # noqa: E402

__all__ = ["DagTask", "ModelPlayer", "model_team"]
