"""tocsin backup and tocsin restore."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tocsin.cli.flags import DataDir, RedisUrl, store_of
from tocsin.cli.terminal import counted

_File = Annotated[Path, Argument(metavar="FILE", help="The backup.")]


def backup(file: _File, data_dir: DataDir = None, redis_url: RedisUrl = None) -> None:
    """Write everything in a store to a file. The service may be running."""
    import asyncio
    from contextlib import nullcontext

    from tocsin.store.backup.archive import writing
    from tocsin.store.backup.saving import back_up
    from tocsin.store.redis.connection import open_existing, reach
    from tocsin.store.redis.embedded import existing_server

    async def copy(url: str) -> int:
        async with reach(url) as servers:
            connection = await open_existing(servers)
            with writing(file, connection.format) as write:
                return await back_up(connection, write)

    store = store_of(data_dir, redis_url)
    with existing_server(store) if isinstance(store, Path) else nullcontext(store) as url:
        print(f"Saved {counted(asyncio.run(copy(url)), 'stream')} to {file}.")


def restore(
    file: _File,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    replace: Annotated[
        bool, Option("--replace", help="Delete the Tocsin data that the store holds.")
    ] = False,
) -> None:
    """Fill a store from a backup. No service may be using it."""
    import asyncio
    from contextlib import ExitStack

    from tocsin.store.backup import restoring
    from tocsin.store.redis.connection import reach
    from tocsin.store.redis.embedded import embedded_server

    async def fill(url: str, shared: bool) -> int:
        async with reach(url) as servers:
            if shared:
                await restoring.refuse_if_in_use(servers)
            return await restoring.restore(servers, file, replace)

    store = store_of(data_dir, redis_url)
    restoring.check_backup(file)
    with ExitStack() as stack:
        url = stack.enter_context(embedded_server(store)).url if isinstance(store, Path) else store
        print(f"Restored {counted(asyncio.run(fill(url, url is store)), 'stream')} from {file}.")
