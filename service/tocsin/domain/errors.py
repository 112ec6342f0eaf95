"""Failures whose message is meant for the user."""

from collections.abc import Iterable
from dataclasses import dataclass

_ROWS_IN_MESSAGE = 3
_LONGEST_DESCRIPTION = 500


class TocsinError(Exception):
    """A failure that one line explains, with no traceback."""


class InputError(TocsinError):
    """Input that cannot be used as it stands."""


@dataclass(frozen=True, order=True)
class RowProblem:
    """Why one row was refused. Rows count from 1: array elements, or the lines of a file."""

    row: int
    cause: str


class TooLargeError(InputError):
    """The input is larger than allowed."""


class RowsError(InputError):
    """Some rows are bad, so none were taken."""

    def __init__(self, problems: Iterable[RowProblem]) -> None:
        self.problems = sorted(problems)
        named = [f"row {each.row}: {each.cause}" for each in self.problems[:_ROWS_IN_MESSAGE]]
        others = len(self.problems) - len(named)
        super().__init__("; ".join(named) + (f"; and {others} more" if others else ""))


def describe_error(error: Exception) -> str:
    """One short, printable line about a failure that nobody foresaw."""
    return ascii(f"{type(error).__name__}: {error}"[:_LONGEST_DESCRIPTION])[1:-1]
