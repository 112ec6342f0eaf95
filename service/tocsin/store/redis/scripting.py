"""Runs the Lua scripts, and waits for replicas to have what they wrote."""

import asyncio
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, TypeAlias

import hiredis
import redis
from redis.exceptions import NoScriptError, RedisError, ResponseError

from tocsin.store.keys import absent_beside
from tocsin.store.redis.replicas import Replicas
from tocsin.store.redis.servers import TIMEOUT_SECONDS, Client

Argument: TypeAlias = bytes | str | int
# How many replicas must have a write: that many, or one if the server has any.
Wanted: TypeAlias = int | Replicas

_REPLICA_WAIT_MILLISECONDS = 2000
# WAIT covers only its own connection's writes, and a repeated request writes nothing.
_MARK = "#!lua flags=allow-oom\nredis.call('SET', KEYS[1], '') redis.call('DEL', KEYS[1])"


@dataclass(frozen=True)
class Call:
    script: str  # its path under the store, less .lua
    keys: Sequence[str]
    arguments: Sequence[Argument] = ()


@cache
def _script(name: str) -> tuple[str, str]:
    """Its text and its hash.

    Every call declares one more key, which never exists. A Cluster then refuses the script while
    its slot moves, where it could otherwise fail halfway, at a key that it had just emptied.
    """
    flags, _, body = (files("tocsin.store") / f"{name}.lua").read_text().partition("\n")
    text = f"{flags}\ntable.remove(KEYS) {body}"
    return text, hashlib.sha1(text.encode(), usedforsecurity=False).hexdigest()


async def run_on(client: Client, calls: Sequence[Call], replicas: Wanted = 0) -> list[Any]:
    """Each call's reply or error, once that many replicas have all that the server holds."""
    replies = await _send(client, calls, replicas, by_hash=True)
    unknown = [at for at, reply in enumerate(replies) if isinstance(reply, NoScriptError)]
    if unknown:
        again = await _send(client, [calls[at] for at in unknown], replicas, by_hash=False)
        for at, reply in zip(unknown, again, strict=True):
            replies[at] = reply
    return replies


async def run_one_on(client: Client, call: Call, replicas: Wanted = 0) -> Any:
    [reply] = await run_on(client, [call], replicas)
    if isinstance(reply, Exception):
        raise reply
    return reply


async def _send(client: Client, calls: Sequence[Call], wanted: Wanted, by_hash: bool) -> list[Any]:
    commands: list[tuple[Argument, ...]] = []
    for call in calls:
        (text, digest), absent = _script(call.script), absent_beside(call.keys[0])
        command = ("EVALSHA", digest) if by_hash else ("EVAL", text)
        commands.append((*command, len(call.keys) + 1, *call.keys, absent, *call.arguments))
    link = await client.connection_pool.get_connection()
    try:
        replicas = wanted if isinstance(wanted, int) else int(await wanted.exist(link))
        if replicas:
            commands += ("EVAL", _MARK, 1, absent), ("WAIT", replicas, _REPLICA_WAIT_MILLISECONDS)
        replies = await _exchange(link, commands)
    finally:
        await client.connection_pool.release(link)
    if replicas:
        *replies, marked, copies = replies
        confirmed = marked is None and isinstance(copies, int) and copies >= replicas
        if not (confirmed or all(isinstance(reply, Exception) for reply in replies)):
            raise RedisError(f"fewer replicas than min_replicas ({replicas}) confirmed the write")
    return replies


async def _exchange(link: Any, commands: list[Any]) -> list[Any]:
    """As a pipeline does, but without its cost for each command and for each argument."""
    replies = []
    try:
        await link.send_packed_command(b"".join(map(hiredis.pack_command, commands)))
        async with asyncio.timeout(TIMEOUT_SECONDS):
            for _ in commands:
                try:
                    replies.append(await link.read_response(timeout=math.inf))
                except ResponseError as error:
                    replies.append(error)
    except TimeoutError:
        raise redis.TimeoutError(f"no reply in {TIMEOUT_SECONDS} seconds") from None
    finally:
        if len(replies) < len(commands):  # Its next user would read the rest.
            await link.disconnect(nowait=True)
    return replies
