"""Work in threads, waited for in a way that Ctrl-C can always end.

An interrupted wait on a `Future`, an `Event` or a `Thread` can leave its lock held, and a worker stuck for ever. A
`SimpleQueue` has no such lock. And a compilation cannot be cut short at all, so it is left to end in the background.
"""

import atexit
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")
Check = Callable[[], None]
"""Raises an error once the work is no longer wanted. Long work calls it now and then."""

GLANCE = 0.1
"""Seconds between reports of progress."""
GRACE = 1.0
"""Seconds that stopped work is waited for, before it is left in the background."""
STILL_BUSY = "Waiting for work that cannot be cut short, such as a compilation. Press Ctrl-C again to leave at once."
INTERRUPTED = 130


class _Stopped(Exception):
    """Ends work whose result nobody waits for."""


def in_threads(
    work: Callable[[Item, Check], Value],
    items: Iterable[Item],
    threads: int,
    meanwhile: Callable[[], None] = lambda: None,
    ahead: int | None = None,
) -> Generator[Value, None, None]:
    """`work(item, check)` for each item, in order. An error, Ctrl-C or closing the generator stops the rest.

    `meanwhile` is called in this thread every GLANCE seconds. Items are taken at most `ahead` before their results
    are asked for; by default, all at once.
    """
    tasks: SimpleQueue[tuple[Item, SimpleQueue[Any]] | None] = SimpleQueue()
    outcomes: deque[SimpleQueue[Any]] = deque()
    workers: list[threading.Thread] = []
    is_stopped, glanced = False, time.monotonic()

    def check() -> None:
        if is_stopped:
            raise _Stopped

    def serve() -> None:
        while (task := tasks.get()) is not None and not is_stopped:
            item, outcome = task
            try:
                outcome.put((work(item, check), None))
            except BaseException as error:  # It is raised again in the thread that waits.
                outcome.put((None, error))

    def oldest() -> Value:
        nonlocal glanced
        while True:
            if time.monotonic() - glanced >= GLANCE:
                meanwhile()
                glanced = time.monotonic()
            with suppress(Empty):
                value, error = outcomes[0].get(timeout=GLANCE)
                break
        outcomes.popleft()
        if error is not None:
            raise error
        found: Value = value
        return found

    try:
        for item in items:
            if len(workers) < threads:
                workers.append(threading.Thread(target=serve, daemon=True))
                workers[-1].start()
            outcomes.append(SimpleQueue())
            tasks.put((item, outcomes[-1]))
            if ahead is not None and len(outcomes) > ahead:
                yield oldest()
        while outcomes:
            yield oldest()
    finally:
        is_stopped = True
        for _ in workers:
            tasks.put(None)
        _let_go(workers)


def run_blocks(
    work: Callable[[Item, Check], None],
    blocks: Iterable[Item],
    threads: int,
    meanwhile: Callable[[], None] = lambda: None,
) -> None:
    """`in_threads`, for work that returns nothing. `meanwhile` is called once more at the end."""
    with closing(in_threads(work, blocks, threads, meanwhile)) as results:
        deque(results, maxlen=0)
    meanwhile()


def in_a_thread(work: Callable[[Check], Value]) -> Value:
    """Only the main thread feels Ctrl-C. So it ends this wait at once, and is never raised inside `work`."""
    with closing(in_threads(lambda _, check: work(check), [None], 1)) as results:
        return next(results)


def in_the_background(work: Callable[[], object]) -> threading.Thread:
    """Nobody waits for it, except that the process does before it ends. Its errors are lost."""

    def quietly() -> None:
        with suppress(Exception):
            work()

    thread = threading.Thread(target=quietly, daemon=True)
    thread.start()
    atexit.register(_wait_at_exit, [thread])
    return thread


def _have_ended(workers: list[threading.Thread], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while any(worker.is_alive() for worker in workers):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def _let_go(workers: list[threading.Thread]) -> None:
    have_ended = False
    try:
        have_ended = _have_ended(workers, GRACE)
    finally:
        if not have_ended:
            # The last handler to be registered runs first, so this precedes those that take JAX and HDF5 down.
            atexit.register(_wait_at_exit, workers)


def _wait_at_exit(workers: list[threading.Thread]) -> None:
    """Python would abort if it ended while a thread was still inside a compiler."""
    try:
        if not _have_ended(workers, 0):
            with suppress(OSError, ValueError):
                print(STILL_BUSY, file=sys.stderr, flush=True)
                sys.stdout.flush()
            _have_ended(workers, float("inf"))
    except KeyboardInterrupt:
        os._exit(INTERRUPTED)
