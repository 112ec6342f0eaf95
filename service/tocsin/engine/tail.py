"""The part of a stream's state that varies in size. For most streams it is empty."""

import msgspec

from tocsin.domain.feedback import Expectation


class Tail(msgspec.Struct, array_like=True):
    network: bytes = b""
    expectations: list[Expectation] = msgspec.field(default_factory=list)

    def pack(self) -> bytes:
        return msgspec.msgpack.encode(self) if self.network or self.expectations else b""

    @classmethod
    def unpack(cls, packed: bytes) -> "Tail":
        return msgspec.msgpack.decode(packed, type=cls) if packed else cls()
