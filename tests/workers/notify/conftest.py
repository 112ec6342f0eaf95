import pytest

from tests.support.receivers import inbox
from tocsin.store.redis.connection import connect


@pytest.fixture
async def store(redis_url):
    async with connect(redis_url, 2) as connection:
        yield connection


@pytest.fixture
def hook():
    with inbox() as box:
        yield box
