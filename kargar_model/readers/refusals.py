"""The refusals whose advice names an option of the readers. A caller that lacks the options words them anew."""

from collections.abc import Iterator
from contextlib import contextmanager

from kargar_model.errors import InputError


class RowError(InputError):
    """A cell or a row is wrong. Its arguments are the fault, and then advice in case it is meant."""

    def __str__(self) -> str:
        return " ".join(self.args)


class NoDatesError(InputError):
    """No table with dates was found."""


class AmbiguousError(InputError):
    """The file can be read in several ways, and an option must say which."""


@contextmanager
def naming_the_cause(doubts: list[str]) -> Iterator[None]:
    """Add to a refusal the doubts that may explain it."""
    try:
        yield
    except InputError as error:
        raise type(error)(" ".join([error.args[0], *doubts]), *error.args[1:]) from None
