"""Streams' states, side by side by slot, so that one write takes a run of neighbours.

A block has a cell for each slot of a page: the length of a state, and as much of it as fits. What
is left of a larger state is in a hash, unless it is all zeros.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tocsin.domain.log.changes import Changes, States
from tocsin.store.keys import CELL_BYTES, PAGE_SLOTS, PartitionKeys
from tocsin.store.redis.commands import Commands

_LENGTH_BYTES = 4
_ROOM = CELL_BYTES - _LENGTH_BYTES
_ENDS_IN_ZEROS = 2**31  # added to the length; the hash is then not read


def offset_of(slot: int) -> int:
    return slot % PAGE_SLOTS * CELL_BYTES


def state_in(cell: bytes, overflow: bytes | None) -> bytes:
    length = int.from_bytes(cell[:_LENGTH_BYTES], "little")
    if length >= _ENDS_IN_ZEROS:
        length, overflow = length - _ENDS_IN_ZEROS, bytes(length - _ENDS_IN_ZEROS)
    return (cell[_LENGTH_BYTES:CELL_BYTES] + (overflow or b""))[:length]


def add_state_blocks(keys: PartitionKeys, pages: Iterable[int], commands: Commands) -> None:
    """At their full size, as Redis doubles the memory of a string that grows."""
    for number in pages:
        commands.add("SETRANGE", keys.state_block(number), PAGE_SLOTS * CELL_BYTES - 1, b"\0")


def write_states(keys: PartitionKeys, changes: Changes, commands: Commands) -> None:
    for slot in changes.vacated:
        commands.add(
            "SETRANGE", keys.state_block(slot // PAGE_SLOTS), offset_of(slot), bytes(CELL_BYTES)
        )
    commands.add_many("HDEL", keys.overflow, changes.vacated)
    if not changes.states:
        return
    slots = np.sort(np.concatenate([each.slots for each in changes.states]))
    cells = np.zeros((len(slots), CELL_BYTES), np.uint8)
    for states in changes.states:
        places, size = slots.searchsorted(states.slots), states.fixed.shape[1]
        cells[places, :_LENGTH_BYTES] = _length(size + _ENDS_IN_ZEROS * (size > _ROOM))
        cells[places, _LENGTH_BYTES : _LENGTH_BYTES + size] = states.fixed[:, :_ROOM]
        large = np.flatnonzero(states.fixed[:, _ROOM:].any(axis=1)).tolist()
        for at in sorted({*large, *states.tails}):
            _write_large(keys, states, at, cells[places[at]], commands)
    turns = np.flatnonzero((np.diff(slots) > 1) | (slots[1:] % PAGE_SLOTS == 0)) + 1
    for start, stop in pairwise([0, *turns.tolist(), len(slots)]):
        slot, run = int(slots[start]), cells[start:stop].tobytes()
        commands.add("SETRANGE", keys.state_block(slot // PAGE_SLOTS), offset_of(slot), run)


def _length(size: int) -> NDArray[np.uint8]:
    return np.frombuffer(size.to_bytes(_LENGTH_BYTES, "little"), np.uint8)


def _write_large(
    keys: PartitionKeys, states: States, at: int, cell: NDArray[np.uint8], commands: Commands
) -> None:
    state = states.whole(at)
    cell[:_LENGTH_BYTES] = _length(len(state))
    cell[_LENGTH_BYTES : _LENGTH_BYTES + len(state)] = np.frombuffer(state[:_ROOM], np.uint8)
    if len(state) > _ROOM:
        commands.add("HSET", keys.overflow, int(states.slots[at]), state[_ROOM:])
