"""Bearer tokens, and what each may do."""

import hashlib
import hmac
from collections.abc import Sequence
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

Scope = Literal["ingest", "read", "admin"]
ALL_SCOPES: frozenset[Scope] = frozenset(get_args(Scope))

_SHORTEST = 8


def check_secret(secret: str) -> str:
    if len(secret) < _SHORTEST or not (secret.isascii() and secret.isprintable()) or " " in secret:
        raise ValueError(f"a token is {_SHORTEST} or more printable ASCII characters, and no space")
    return secret


class Token(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    token: Annotated[str, AfterValidator(check_secret)] = Field(repr=False)
    scopes: list[Scope] = Field(min_length=1)


class Keyring:
    def __init__(self, tokens: Sequence[Token]) -> None:
        self._known = [
            (_digest(each.token.encode()), ALL_SCOPES if "admin" in each.scopes else each.scopes)
            for each in tokens
        ]

    def scopes_of(self, presented: bytes) -> frozenset[Scope]:
        """Digests are compared, and all of them, so the time shows neither length nor match."""
        digest = _digest(presented)
        matches = [scopes for known, scopes in self._known if hmac.compare_digest(known, digest)]
        return frozenset(scope for scopes in matches for scope in scopes)


def _digest(secret: bytes) -> bytes:
    return hashlib.sha256(secret).digest()
