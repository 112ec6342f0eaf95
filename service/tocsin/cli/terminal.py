"""What the commands show. Results go to standard output, and all else to standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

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
