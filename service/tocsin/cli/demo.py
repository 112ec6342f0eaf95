"""tocsin demo."""

from typing import Annotated

from typer import Option

from tocsin.cli import flags
from tocsin.cli.serve import Insecure


def demo(
    host: flags.Host = flags.DEFAULT_HOST,
    port: flags.Port = flags.DEFAULT_PORT,
    insecure: Insecure = False,
    url: Annotated[str | None, Option(help="Feed this running service instead.")] = None,
    token: Annotated[str | None, Option(envvar="TOCSIN_TOKEN", help="For --url.")] = None,
) -> None:
    """Run a throwaway service, feed it simulated streams, and print their alarms."""
    import tempfile
    from pathlib import Path

    from tocsin.cli.demo_feed import feed_until_stopped, start_feeding
    from tocsin.cli.supervisor import Launch, supervise
    from tocsin.domain.config import Config

    if url:
        feed_until_stopped(url, token)
        return
    with tempfile.TemporaryDirectory(prefix="tocsin-demo-") as folder:
        launch = Launch(host, port, Path(folder), Config(), insecure=insecure)
        supervise(launch, on_ready=start_feeding)
