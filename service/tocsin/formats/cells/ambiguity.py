"""A cell that can be read two ways, when the rest of its column does not say which."""

from dataclasses import dataclass

from tocsin.domain.errors import InputError
from tocsin_detectors.arrays import Ints


@dataclass
class AmbiguityError(Exception):
    """Raised where cells are read. The reader knows their lines, and whether it has flags."""

    position: int
    cause: str
    flag: str | None  # what settles it on the command line
    rewrite: str  # what settles it in the data

    def explain(self, lines: Ints, *, with_flags: bool) -> InputError:
        fix = f"give {self.flag}" if with_flags and self.flag else self.rewrite
        return InputError(f"line {lines[self.position]}: {self.cause}: {fix}")
