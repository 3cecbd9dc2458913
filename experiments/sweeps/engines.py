"""Where tasks run. Both engines are a `concurrent.futures.Executor`."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any

import numba
from numba.core import event
from tqdm import tqdm

from noma_gym._util.checks import InputError, require_extra
from noma_gym.experiments.progress import CompileNotice, show_warning

_CONNECT_TIMEOUT_S = 10
_THREAD_VARIABLES = [f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")]


class LocalProcesses(ThreadPoolExecutor):
    """Runs tasks in processes on this machine.

    Each worker is a process pool of its own, since a crash fails every task of a shared pool.
    """

    def __init__(self, n_workers: int) -> None:
        super().__init__(n_workers)
        self.show_warning = show_warning
        self._own = threading.local()
        self._pools: list[ProcessPoolExecutor] = []
        self._context = multiprocessing.get_context("spawn")
        # Workers leave when this pipe closes: on request, or because this process was killed.
        self._exit_reader, self._exit_writer = self._context.Pipe(duplex=False)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._in_process, fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        super().shutdown(wait=False, cancel_futures=cancel_futures)
        self._exit_writer.close()
        super().shutdown(wait=wait)
        for pool in self._pools:
            pool.shutdown(wait=wait)

    def why_idle(self) -> str | None:
        """Always None: local workers are never missing."""
        return None

    def is_shared_crash(self, error: BaseException) -> bool:
        """Whether another task may have caused a failure: never, as a process holds only one."""
        return False

    def _in_process(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        if getattr(self._own, "pool", None) is None:
            self._own.pool = ProcessPoolExecutor(
                1, self._context, _start_worker, (self._exit_reader,)
            )
            self._pools.append(self._own.pool)
        try:
            return self._own.pool.submit(function, *args, **kwargs).result()
        except BrokenProcessPool:
            self._own.pool = None
            raise RuntimeError("its worker process died") from None


def _start_worker(exit_pipe: Any) -> None:
    def exit_when_closed() -> None:
        exit_pipe.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller answers Ctrl-C
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    numba.config.NUMBA_NUM_THREADS = 1  # type: ignore[attr-defined]
    tqdm.set_lock(threading.RLock())  # its default is a semaphore, which leaving would leak
    event.register(CompileNotice.KIND, CompileNotice())
    threading.Thread(target=exit_when_closed, daemon=True).start()


class DaskCluster(Executor):
    """Runs tasks on an existing Dask cluster, which retries those of a lost worker a few times.

    `address` is the scheduler's, such as "tcp://127.0.0.1:8786".
    """

    def __init__(self, address: str) -> None:
        require_extra("cluster", "A sweep on a Dask cluster")
        from distributed import Client

        try:
            self._client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler at {address}: {error}") from None
        self._address = address
        self._executor = self._client.get_executor(pure=False)
        topic = f"warnings-{self._client.id}"
        self._client.subscribe_topic(topic, lambda event: warnings.warn(event[1], stacklevel=1))
        self.show_warning = partial(_send_warning, topic)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._executor.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        self._client.close()

    def why_idle(self) -> str | None:
        """A message if the cluster has no workers, else None."""
        try:
            has_workers = bool(self._client.nthreads())
        except (OSError, RuntimeError) as error:
            raise InputError(f"lost the Dask scheduler at {self._address}: {error}") from None
        return None if has_workers else f"the cluster at {self._address} has no workers"

    def is_shared_crash(self, error: BaseException) -> bool:
        """Whether another task may have caused a failure.

        That is so if its worker died, since Dask then fails every task that the worker was sent.
        """
        from distributed import KilledWorker

        return isinstance(error, KilledWorker)


def _send_warning(topic: str, message: object, *_: Any, **__: Any) -> None:
    """Forward a warning to the client, which cannot see a remote worker's log."""
    from distributed import get_worker

    get_worker().log_event(topic, str(message))


Engine = LocalProcesses | DaskCluster
