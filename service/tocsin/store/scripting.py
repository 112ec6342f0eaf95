"""Runs the Lua scripts, and waits for replicas to have what they wrote."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, TypeAlias

from redis.exceptions import NoScriptError, RedisError

from tocsin.store.keys import absent_beside
from tocsin.store.servers import Client

Argument: TypeAlias = bytes | str | int

_REPLICA_WAIT_MILLISECONDS = 2000
# WAIT covers only its own connection's writes, and a repeated request writes nothing.
_MARK = "#!lua flags=allow-oom\nredis.call('SET', KEYS[1], '') redis.call('DEL', KEYS[1])"


@dataclass(frozen=True)
class Call:
    script: str
    keys: Sequence[str]
    arguments: Sequence[Argument] = ()


@cache
def _script(name: str) -> tuple[str, str]:
    """Its text and its hash.

    Every call declares one more key, which never exists. A Cluster then refuses the script while
    its slot moves, where it could otherwise fail halfway, at a key that it had just emptied.
    """
    flags, _, body = (files("tocsin.store") / "scripts" / f"{name}.lua").read_text().partition("\n")
    text = f"{flags}\ntable.remove(KEYS) {body}"
    return text, hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()


async def run_on(client: Client, calls: Sequence[Call], replicas: int = 0) -> list[Any]:
    """Each call's reply or error, once that many replicas have all that the server holds."""
    replies = await _send(client, calls, replicas, by_hash=True)
    unknown = [at for at, reply in enumerate(replies) if isinstance(reply, NoScriptError)]
    if unknown:
        again = await _send(client, [calls[at] for at in unknown], replicas, by_hash=False)
        for at, reply in zip(unknown, again, strict=True):
            replies[at] = reply
    return replies


async def run_one_on(client: Client, call: Call, replicas: int = 0) -> Any:
    [reply] = await run_on(client, [call], replicas)
    if isinstance(reply, Exception):
        raise reply
    return reply


async def _send(client: Client, calls: Sequence[Call], replicas: int, by_hash: bool) -> list[Any]:
    pipeline = client.pipeline(transaction=False)
    for call in calls:
        text, digest = _script(call.script)
        keys = [*call.keys, absent_beside(call.keys[0])]
        command = ("EVALSHA", digest) if by_hash else ("EVAL", text)
        pipeline.execute_command(*command, len(keys), *keys, *call.arguments)
    if replicas:
        pipeline.execute_command("EVAL", _MARK, 1, keys[-1])
        pipeline.execute_command("WAIT", replicas, _REPLICA_WAIT_MILLISECONDS)
    replies: list[Any] = await pipeline.execute(raise_on_error=False)
    if replicas:
        *replies, marked, copies = replies
        confirmed = marked is None and isinstance(copies, int) and copies >= replicas
        if not (confirmed or all(isinstance(reply, Exception) for reply in replies)):
            raise RedisError(f"fewer replicas than min_replicas ({replicas}) confirmed the write")
    return replies
