"""Shares the streams of a file among the cores, where that is worth starting processes for."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from tocsin.domain.errors import TocsinError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WORTH_SECONDS = 6.0  # A new process takes about two to load the detectors.
_CHUNK_SECONDS = 0.2


def map_on_all_cores(
    here: Callable[[_Item], _Result], there: Callable[[_Item], _Result], items: Sequence[_Item]
) -> Iterator[_Result]:
    """In order. The first are done `here`, which compiles the kernels and times the work."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    began = time.process_time()
    for done, item in enumerate(items, 1):
        yield here(item)
        if done == 1:  # Its time is mostly that of loading.
            began = time.process_time()
            continue
        each, left = (time.process_time() - began) / (done - 1), len(items) - done
        if min(cores, left) > 1 and each * left > _WORTH_SECONDS:
            yield from _in_processes(there, items[done:], min(cores, left), each)
            return


def _in_processes(
    work: Callable[[_Item], _Result], items: Sequence[_Item], count: int, seconds_each: float
) -> Iterator[_Result]:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    chunk = max(int(_CHUNK_SECONDS / max(seconds_each, 1e-3)), 1)
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield from pool.map(work, items, chunksize=chunk)
    except BrokenProcessPool:
        raise TocsinError("a process of the scan was killed, perhaps for lack of memory") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    def exit_with_it() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=exit_with_it, daemon=True).start()
