"""Requests of one row are stored together, and each is answered as it would be alone."""

import asyncio

import httpx
import pytest

from tocsin.api.app import create_app
from tocsin.api.service import Service
from tocsin.domain.config.service import Config
from tocsin.store.redis.connection import connect
from tocsin.store.status.totals import Totals

pytestmark = pytest.mark.anyio
ROWS = [
    {"stream": "a", "count": 1},
    {"stream": "b", "count": -1},
    {"stream": "c", "value": 2.5, "labels": {"team": "shop"}},
    {"stream": "", "count": 1},
    {"stream": "d", "count": 1, "time": 4_000_000_000},
    {"stream": "a", "value": -3},
    {"stream": "e"},
    [{"stream": "f", "count": 1, "time": "2026-01-05T10:00:00"}],
]


@pytest.fixture
async def connection(redis_url):
    async with connect(redis_url, 2) as opened:
        yield opened


@pytest.fixture
async def http(connection):
    transport = httpx.ASGITransport(create_app(Service(connection, Config(), has_workers=False)))
    async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as client:
        yield client


async def post_together(http, rows):
    replies = await asyncio.gather(*(http.post("/v1/observations", json=row) for row in rows))
    return [(reply.status_code, reply.json()) for reply in replies]


async def test_a_bad_row_refuses_only_its_own_request(connection, http):
    together = await post_together(http, ROWS)
    assert [status for status, _ in together] == [202, 422, 202, 422, 422, 422, 422, 202]
    totals = await Totals(connection).read()
    assert (totals["accepted"], totals["refused"], totals["streams"]) == (3, 5, 3)
    assert totals["backlog"] <= 3 + 2  # Three creations, and one entry of rows for each partition.
    assert (await http.get("/v1/streams/c")).json()["settings"]["labels"] == {"team": "shop"}
    # A parameter takes a request the long way.
    alone = [await http.post("/v1/observations?wait=false", json=row) for row in ROWS]
    assert [(reply.status_code, reply.json()) for reply in alone] == together


async def test_a_partition_that_is_behind_refuses_only_its_own_rows(connection, http):
    await connection.redis.hset(connection.partitions[1].counts, "backlog_bytes", 2**40)
    replies = await post_together(http, [{"stream": name, "count": 1} for name in "abcdefg"])
    wanted = [503 if connection.partition_of(name) else 202 for name in "abcdefg"]
    assert [status for status, _ in replies] == wanted
    assert (await Totals(connection).read())["accepted"] == wanted.count(202) > 0


async def test_rows_with_keys_are_gathered_and_each_counts_once(connection, http):
    async def post_all(*pairs):
        replies = await asyncio.gather(
            *(
                http.post("/v1/observations", json=x, headers={"Idempotency-Key": y})
                for x, y in pairs
            )
        )
        return [reply.status_code for reply in replies]

    first = [(ROWS[0], "1"), (ROWS[0], "1"), (ROWS[0], "2"), (ROWS[2], "2"), (ROWS[1], "3")]
    assert await post_all(*first) == await post_all(*first) == [202, 202, 202, 422, 422]
    assert await post_all((ROWS[2], "3")) == [202]  # A refused request does not use its key up.
    assert (await Totals(connection).read())["accepted"] == 3
