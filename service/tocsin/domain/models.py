"""Fitted models as they are stored, and the jobs that make them."""

import io
from typing import Literal

import msgspec
import numpy as np

from tocsin_detectors.contract import Model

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


class ModelVersion(msgspec.Struct, frozen=True):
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

    @property
    def arrays(self) -> Model:
        return unpack_arrays(self.packed_arrays)


def pack_arrays(model: Model) -> bytes:
    """The names and then each array, in NumPy's own format. Equal models give equal bytes."""
    stream = io.BytesIO()
    for array in (np.array(list(model)), *model.values()):
        np.lib.format.write_array(stream, array, allow_pickle=False)
    return stream.getvalue()


def unpack_arrays(packed: bytes) -> Model:
    stream = io.BytesIO(packed)
    names = np.lib.format.read_array(stream, allow_pickle=False).tolist()
    return {name: np.lib.format.read_array(stream, allow_pickle=False) for name in names}
