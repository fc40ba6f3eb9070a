"""Standard output and error that may be full or closed, which must not end a command before its work is saved."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

BAD_OUTPUT = 2
INTERRUPTED = 130
CLOSED_PIPE = 141
"""What a shell reports of any program whose reader, such as `head`, has gone."""


class _Guarded:
    """A stream that keeps its first failure, in place of raising it."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        with self._keeping_failure():
            self.stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._keeping_failure():
            self.stream.flush()

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            # Python flushes the stream once more as it exits, and would print the same failure there.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self.stream.fileno())


def open_closed_streams() -> None:
    """What is written to a stream that the shell closed, as with `2>&-`, goes nowhere.

    Its descriptor is taken too. Otherwise a result file could get that number, and with it a library's messages.
    """
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            # A new file gets the lowest free descriptor, which in this order is the stream's own.
            nowhere = open(os.devnull, mode, encoding="utf-8")  # noqa: SIM115 (it lasts as long as the process)
            os.set_inheritable(nowhere.fileno(), True)
            setattr(sys, name, nowhere)


def _is_closed_pipe(error: OSError) -> bool:
    return isinstance(error, BrokenPipeError) or (os.name == "nt" and error.errno == errno.EINVAL)


@contextmanager
def guarded_streams() -> Iterator[None]:
    """A command that succeeds, but of whose output some was lost, exits with a status that says so."""
    guards = {name: _Guarded(stream) for name in ("stdout", "stderr") if (stream := getattr(sys, name)) is not None}
    for name, guard in guards.items():
        setattr(sys, name, guard)
    try:
        yield
    except SystemExit as exit:
        for guard in guards.values():
            guard.flush()
        if not exit.code and (status := _status_of(guards)):
            raise SystemExit(status) from None
        raise
    finally:
        for name, guard in guards.items():
            setattr(sys, name, guard.stream)


def _status_of(guards: dict[str, _Guarded]) -> int:
    failures = {name: guard.failure for name, guard in guards.items() if guard.failure is not None}
    if all(map(_is_closed_pipe, failures.values())):
        return CLOSED_PIPE if failures else 0
    if "stdout" in failures and "stderr" in guards:
        reason = failures["stdout"].strerror or failures["stdout"]
        message = f"Error: Cannot write to standard output: {reason}. Any files that the command writes are complete."
        print(message, file=sys.stderr, flush=True)
    return BAD_OUTPUT
