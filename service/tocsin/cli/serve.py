"""tocsin serve."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from tocsin.cli import flags
from tocsin.domain.errors import InputError

_DATA_FOLDER = Path("tocsin-data")


def serve(
    host: flags.Host = flags.DEFAULT_HOST,
    port: flags.Port = flags.DEFAULT_PORT,
    data_dir: Annotated[
        Path | None,
        Option(
            envvar="TOCSIN_DATA_DIR", help="For the embedded store.", show_default=str(_DATA_FOLDER)
        ),
    ] = None,
    redis_url: Annotated[
        str | None, Option(envvar="TOCSIN_REDIS_URL", help="Use this server, not an embedded one.")
    ] = None,
    config: Annotated[
        Path | None, Option(envvar="TOCSIN_CONFIG", help="A YAML file of rules and limits.")
    ] = None,
    role: Annotated[
        Literal["all", "api", "detect", "refit"],
        Option(envvar="TOCSIN_ROLE", help="Which part of the service to run."),
    ] = "all",
    processes: Annotated[
        int, Option(envvar="TOCSIN_PROCESSES", min=1, max=256, help="How many of each role.")
    ] = 1,
) -> None:
    """Run the service: the store, the API and the workers."""
    if data_dir and redis_url:
        raise InputError("give --data-dir or --redis-url, not both")
    if role != "all" and not redis_url:
        raise InputError(f"--role {role} needs --redis-url, to share a store with the other roles")
    from tocsin.cli.config import load_config
    from tocsin.cli.supervisor import Launch, supervise

    store = redis_url or data_dir or _DATA_FOLDER
    supervise(Launch(host, port, store, load_config(config), role, processes))
