"""Fitted models as they are stored, and the jobs that make them."""

from ast import literal_eval
from functools import cached_property, lru_cache
from typing import Any, Literal

import cramjam
import msgspec
import numpy as np

from tocsin_detectors.contract import Method, Model

RefitReason = Literal["schedule", "history", "settings", "request"]

# How many versions of a stream's model are kept for rollback.
KEPT_VERSIONS = 4


class RefitJob(msgspec.Struct, frozen=True):
    """Fit a stream's model to its bins from `first` up to `cut`."""

    stream: str
    born: int  # tells a stream from an earlier one of the same name
    ticket: int
    settings: str
    first: int
    cut: int
    reason: RefitReason
    version: int = 0  # unless 0, that of the model which this one is to replace
    base: int = 0  # unless 0, the version of the model that it goes on from


class ModelVersion(msgspec.Struct, frozen=True, dict=True):
    born: int
    format: int  # the detector's
    packed_arrays: bytes
    silence_limit: int  # missing bins in a row that raise a `silent` alarm
    first: int
    cut: int
    bins: int  # how many of those had data
    reason: RefitReason
    version: int = 0  # given when the model takes effect
    effective: int = 0  # the first bin that it judged
    schedule: bytes = b""  # a bit for each hour of the week, set if it has no data; or empty
    fit_key: int = 0  # of the settings that it was fitted under, if they are known
    packed_memory: bytes = b""  # the arrays that only the next refit reads, compressed

    @property
    def arrays(self) -> Model:
        return unpack_arrays(self.packed_arrays)

    @cached_property
    def with_memory(self) -> Model:
        if not self.packed_memory:
            return self.arrays
        return {**self.arrays, **unpack_arrays(bytes(cramjam.zstd.decompress(self.packed_memory)))}

    def can_judge(self, method: Method) -> bool:
        """An incremental model of an earlier format can only be shown, and is made anew."""
        return self.format == method.format or not method.is_incremental

    def arrays_for(self, method: Method) -> Model:
        """In the detector's present format. What is stored stays as it was fitted."""
        return self.arrays if self.format == method.format else method.upgrade_model(self.arrays)


class PackedArray(msgspec.Struct, array_like=True):
    name: str
    type: str  # as NumPy's own format writes it
    shape: tuple[int, ...]
    order: Literal["C", "F"]
    data: bytes


decode_arrays = msgspec.msgpack.Decoder(list[PackedArray]).decode


@lru_cache(maxsize=256)
def _text_of(dtype: np.dtype[Any]) -> str:
    return repr(np.lib.format.dtype_to_descr(dtype))


@lru_cache(maxsize=256)
def _dtype_of(text: str) -> np.dtype[Any]:
    return np.lib.format.descr_to_dtype(literal_eval(text))


def pack_arrays(model: Model) -> bytes:
    """Equal models give equal bytes."""
    packed = []
    for name, array in model.items():
        if array.dtype.hasobject:
            raise TypeError(f"the array {name} holds Python objects")
        order: Literal["C", "F"] = "F" if array.flags.fnc else "C"
        text = _text_of(array.dtype)
        packed.append(PackedArray(name, text, array.shape, order, array.tobytes(order)))
    return msgspec.msgpack.encode(packed)


def pack_memory(arrays: Model) -> bytes:
    return bytes(cramjam.zstd.compress(pack_arrays(arrays), level=1)) if arrays else b""


def unpack_arrays(packed: bytes) -> Model:
    return {
        each.name: np.frombuffer(bytearray(each.data), _dtype_of(each.type)).reshape(
            each.shape, order=each.order
        )
        for each in decode_arrays(packed)
    }
