"""Checks the embedded store's append-only file before the server reads it."""

import mmap
import os
import re
from contextlib import suppress
from pathlib import Path

from tocsin.domain.errors import TocsinError

_LENGTH_FILE, _LENGTH_BYTES = "store.length", 128
_COMMAND, _ARGUMENT = re.compile(rb"\*(\d{1,9})\r\n"), re.compile(rb"\$(\d{1,10})\r\n")
_BLOCK = 1 << 16


def _latest_file(folder: Path) -> Path | None:
    with suppress(OSError, IndexError):
        manifest = (folder / "appendonlydir" / "appendonly.aof.manifest").read_text()
        name: str = re.findall(r"^file (\S+) .*type i", manifest, re.M)[-1]
        return folder / "appendonlydir" / name
    return None


def note_length(folder: Path) -> None:
    """So that a later start can tell if the file has shrunk. In place, as the disk may be full."""
    with suppress(OSError):
        if file := _latest_file(folder):
            line = f"{file.name} {file.stat().st_size}".ljust(_LENGTH_BYTES).encode()
            note = folder / _LENGTH_FILE
            with note.open("r+b" if note.exists() else "wb") as out:
                out.write(line)


def mend_tail(folder: Path) -> list[str]:
    """Cut off the zeros that a loss of power leaves. It returns what the user should be told."""
    if not (file := _latest_file(folder)) or not file.exists():
        return []
    notes, size = [], file.stat().st_size
    if (end := _before_zeros(file, size)) < size:
        os.truncate(file, end)
        notes.append(
            f"{file} ended in {size - end:,} zero bytes, as a loss of power can leave it. "
            "That tail held no data, and has been set aside"
        )
    with suppress(OSError, ValueError):
        name, length = (folder / _LENGTH_FILE).read_text().split()
        if name == file.name and int(length) > end:
            notes.append(
                f"{file} is {int(length) - end:,} bytes shorter than it was, so the most recent "
                "writes are lost. Send that data again, or restore a backup"
            )
    return notes


def _before_zeros(file: Path, end: int) -> int:
    """A whole command ends with a line break, so zeros are never a part of one."""
    with file.open("rb") as data:
        while end:
            start = data.seek(max(end - _BLOCK, 0))
            if kept := len(data.read(end - start).rstrip(b"\0")):
                return start + kept
            end = start
    return 0


def damage(folder: Path) -> TocsinError | None:
    """Why the server could not read the file, if it holds something that is not a command."""
    if not (file := _latest_file(folder)) or not file.exists() or not file.stat().st_size:
        return None
    with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, prot=mmap.PROT_READ) as data:
        sound, size = 0, len(data)
        while end := _end_of_command(data, sound):
            sound = end
    if sound == size:
        return None
    return TocsinError(
        f"{file} is damaged from byte {sound:,} of {size:,}. Restore a backup into another folder. "
        "Or copy this one, and give up the writes from there on with: "
        f"dd if=/dev/null of='{file}' bs=1 seek={sound}"
    )


def _end_of_command(data: mmap.mmap, at: int) -> int | None:
    if not (command := _COMMAND.match(data, at)):
        return None
    at = command.end()
    for _ in range(int(command[1])):
        if not (argument := _ARGUMENT.match(data, at)):
            return None
        at = argument.end() + int(argument[1]) + 2
        if data[at - 2 : at] != b"\r\n":
            return None
    return at
