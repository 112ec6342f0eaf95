"""tocsin demo."""

from typing import Annotated

from typer import Option

from tocsin.cli import flags


def demo(
    host: flags.Host = flags.DEFAULT_HOST,
    port: flags.Port = flags.DEFAULT_PORT,
    insecure: flags.Insecure = False,
    url: Annotated[str | None, Option(help="Feed this running service instead.")] = None,
    token: Annotated[
        str | None, Option(envvar="TOCSIN_TOKEN", help="The token to use, or to require.")
    ] = None,
) -> None:
    """Run a throwaway service, feed it simulated streams, and print their alarms."""
    import tempfile
    from pathlib import Path

    from tocsin.cli.demo.feed import feed_until_stopped, start_feeding
    from tocsin.runtime.config_file import load_config
    from tocsin.runtime.supervisor import Launch, supervise

    if url:
        feed_until_stopped(url, token)
        return
    with tempfile.TemporaryDirectory(prefix="tocsin-demo-") as folder:
        launch = Launch(host, port, Path(folder), load_config(None, token), insecure=insecure)
        supervise(launch, on_ready=lambda ready: start_feeding(ready, token))
