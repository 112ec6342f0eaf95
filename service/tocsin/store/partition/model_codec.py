"""Model versions to few bytes and back, to the bit.

Most of a model is its weekly profile, in which most days are another day at another size. So a
day is stored as its departures from the earlier one that predicts it best, or from slot to slot.
"""

import zlib
from collections.abc import Callable

import msgspec
import numpy as np
from numpy.typing import NDArray

from tocsin.domain.log.models import ModelVersion, decode_arrays

_FLOAT32, _DAYS, _FEWEST_SLOTS = repr("<f4"), 7, 24
_UNPREDICTED = -1
# Which day predicts a day, and by what line.
_RULE = np.dtype([("day", "i1"), ("gain", "<f8"), ("offset", "<f8")])
_Rule = tuple[int, float, float]
_Bits = NDArray[np.int32]


def encode_model(model: ModelVersion) -> bytes:
    """Without its memory, which is stored apart."""
    bare = msgspec.structs.replace(model, packed_memory=b"")
    return zlib.compress(msgspec.msgpack.encode(_with_weeks(bare, _pack_week)), 1)


def decode_model(packed: bytes) -> ModelVersion:
    model = msgspec.msgpack.decode(zlib.decompress(packed), type=ModelVersion)
    return _with_weeks(model, _unpack_week)


def _with_weeks(model: ModelVersion, convert: Callable[[bytes], bytes]) -> ModelVersion:
    arrays = decode_arrays(model.packed_arrays)
    for array in arrays:
        slots, rest = divmod(array.shape[0], _DAYS) if len(array.shape) == 1 else (0, 0)
        if array.type == _FLOAT32 and slots >= _FEWEST_SLOTS and not rest:
            array.data = convert(array.data)
    return msgspec.structs.replace(model, packed_arrays=msgspec.msgpack.encode(arrays))


def _predicted(days: _Bits, rule: _Rule) -> _Bits:
    day, gain, offset = rule
    line = days[day].view("<f4").astype(np.float64) * gain + offset
    bits: _Bits = line.astype("<f4").view("<i4")
    return bits


def _best_rule(days: _Bits, day: int) -> tuple[_Rule, _Bits]:
    # The usual case, and the search costs a fifth of a young fit.
    if day and (days[day].view("<f4") == days[day - 1].view("<f4")).all():
        return (same := (day - 1, 1.0, 0.0)), days[day] - _predicted(days, same)
    options = [((_UNPREDICTED, 0.0, 0.0), np.diff(days[day], prepend=np.int32(0)))]
    with np.errstate(all="ignore"):
        values = days[: day + 1].view("<f4").astype(np.float64)
        means = values.mean(axis=1)
        products = (values - means[:, None]) @ (values - means[:, None]).T
        for earlier in range(day):
            gain = products[earlier, day] / products[earlier, earlier]
            rule = earlier, gain, means[day] - gain * means[earlier]
            # The bits of a NaN differ between machines.
            if np.isfinite((predicted := _predicted(days, rule)).view("<f4")).all():
                options.append((rule, days[day] - predicted))
    return min(options, key=lambda option: np.log1p(np.abs(option[1].astype(float))).sum())


def _pack_week(data: bytes) -> bytes:
    days = np.frombuffer(data, "<i4").reshape(_DAYS, -1)
    rules, departures = zip(*(_best_rule(days, day) for day in range(_DAYS)), strict=True)
    signed = np.array(departures, "<i4")
    # Bytes of the same significance are alike, so each day keeps them together.
    planes = (signed << 1 ^ signed >> 31).view(np.uint8).reshape(_DAYS, -1, 4).swapaxes(1, 2)
    return b"".join([np.array(list(rules), _RULE).tobytes(), planes.tobytes()])


def _unpack_week(packed: bytes) -> bytes:
    planes = np.frombuffer(packed, np.uint8, offset=_DAYS * _RULE.itemsize).reshape(_DAYS, 4, -1)
    zigzag = planes.swapaxes(1, 2).copy().view("<i4")[..., 0]
    days = (zigzag >> 1 & 2**31 - 1) ^ -(zigzag & 1)
    for day, rule in enumerate(np.frombuffer(packed, _RULE, _DAYS).tolist()):
        if rule[0] == _UNPREDICTED:
            days[day] = days[day].cumsum(dtype=np.int32)
        else:
            days[day] += _predicted(days, rule)
    return bytes(days.tobytes())
