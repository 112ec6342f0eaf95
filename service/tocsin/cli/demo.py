"""tocsin demo."""

from tocsin.cli import flags
from tocsin.cli.serve import Insecure


def demo(
    host: flags.Host = flags.DEFAULT_HOST,
    port: flags.Port = flags.DEFAULT_PORT,
    insecure: Insecure = False,
) -> None:
    """Run a throwaway service, feed it simulated streams, and print their alarms."""
    import tempfile
    from pathlib import Path

    from tocsin.cli.demo_feed import start_feeding
    from tocsin.cli.supervisor import Launch, supervise
    from tocsin.domain.config import Config

    with tempfile.TemporaryDirectory(prefix="tocsin-demo-") as folder:
        supervise(
            Launch(host, port, Path(folder), Config(), insecure=insecure), on_ready=start_feeding
        )
