"""tocsin serve."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from tocsin.cli import flags
from tocsin.cli.flags import DataDir, RedisUrl, store_of
from tocsin.domain.errors import InputError


def serve(
    host: flags.Host = flags.DEFAULT_HOST,
    port: flags.Port = flags.DEFAULT_PORT,
    data_dir: DataDir = None,
    redis_url: RedisUrl = None,
    config: Annotated[
        Path | None,
        Option(envvar="TOCSIN_CONFIG", help="A YAML file of rules, receivers, tokens and limits."),
    ] = None,
    role: Annotated[
        Literal["all", "api", "detect", "refit", "notify"],
        Option(envvar="TOCSIN_ROLE", help="Which part of the service to run."),
    ] = "all",
    processes: Annotated[
        int, Option(envvar="TOCSIN_PROCESSES", min=1, max=256, help="How many of each role.")
    ] = 1,
    token: Annotated[
        str | None, Option(envvar="TOCSIN_TOKEN", help="Require tokens, and make this one admin.")
    ] = None,
    insecure: flags.Insecure = False,
) -> None:
    """Run the service: the store, the API and the workers."""
    store = store_of(data_dir, redis_url)
    if role != "all" and not redis_url:
        raise InputError(f"--role {role} needs --redis-url, to share a store with the other roles")
    from tocsin.runtime.config_file import load_config
    from tocsin.runtime.supervisor import Launch, supervise

    supervise(Launch(host, port, store, load_config(config, token), role, processes, insecure))
