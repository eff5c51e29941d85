"""Any game as a BenchMARL task. Needs the `benchmarl` extra."""

from dag_env.errors import missing_extra

try:
    import benchmarl  # noqa: F401
except ImportError as error:
    raise ImportError(missing_extra(__name__, "BenchMARL", "benchmarl")) from error

from dag_env.adapters.benchmarl.task import DagTask

__all__ = ["DagTask"]
