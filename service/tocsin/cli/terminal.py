"""What the commands show. Results go to standard output, and all else to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.progress import Progress

from tocsin.cli.escaping import as_text


def note(text: str) -> None:
    print(as_text(text), file=sys.stderr, flush=True)


@contextmanager
def progress_bar(task: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances the bar. Only a terminal shows it."""
    hidden = not sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=hidden) as progress:
        bar = progress.add_task(task, total=total)
        yield lambda steps: progress.advance(bar, steps)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_json_lines(lines: Iterable[str]) -> None:
    sys.stdout.buffer.writelines(f"{as_text(line)}\n".encode() for line in lines)
    sys.stdout.flush()


def print_table(fields: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    cells = [[field.upper() for field in fields], *([*map(as_text, row)] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(set_cell_size, row, widths)).rstrip())
    sys.stdout.flush()
