"""The local worker processes, which report their progress and end with their parent."""

import multiprocessing
import os
import signal
import threading
import time
from multiprocessing.connection import Connection

import loky

from agents.experiment.workers import remote

_PARENT_CHECK_SECONDS = 0.25
_WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",  # user code gets one thread, so a worker need not start more
    # loky treats memory growth after a worker's first job as a leak, and importing torch is enough
    # to trigger that. agents.memory already stops a run that needs too much.
    "LOKY_MAX_MEMORY_LEAK_SIZE": str(2**62),
}


class ProcessPool(loky.ProcessPoolExecutor):
    """A pool of `size` local processes.

    It uses loky, whose workers do not import the user's script again, so the script needs no
    `if __name__ == "__main__"` guard.
    """

    def __init__(self, size: int) -> None:
        self._receiver, self._sender = multiprocessing.Pipe(duplex=False)
        super().__init__(
            size,
            initializer=_initialize_worker,
            initargs=(os.getpid(), self._sender),
            env=_WORKER_ENVIRONMENT,
        )

    def read_progress(self) -> int:
        """Return the work that the workers have reported since the last call."""
        work = 0
        while self._receiver.poll():
            work += self._receiver.recv()
        return work


def _initialize_worker(parent_id: int, sender: Connection) -> None:
    """Report progress to the parent, leave Ctrl-C to it, and exit with it, even after `kill -9`."""

    def exit_with_parent() -> None:
        while os.getppid() == parent_id:
            time.sleep(_PARENT_CHECK_SECONDS)
        os._exit(1)

    remote.report_to(sender.send)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
