"""tocsin backfill."""

from typing import Annotated

from typer import Argument, Option

from tocsin.cli import flags

_EXPRESSION = "For an expression"


def backfill(
    query: Annotated[
        str, Argument(help='A series selector, such as up{job="shop"}; with --stream, any PromQL.')
    ],
    prometheus: Annotated[
        str, Option(envvar="TOCSIN_PROMETHEUS_URL", help="Where Prometheus is.")
    ] = "http://127.0.0.1:9090",
    prometheus_token: Annotated[
        str | None, Option(envvar="TOCSIN_PROMETHEUS_TOKEN", help="Its bearer token, if any.")
    ] = None,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
    since: Annotated[str, Option(help="A time, or a duration before now.")] = "6w",
    until: Annotated[str | None, Option(help="Likewise. By default, a minute ago.")] = None,
    batch_size: Annotated[
        int, Option(min=1, help="About how many samples to a request.")
    ] = 100_000,
    stream: Annotated[
        str | None, Option(help="The one stream that it fills.", rich_help_panel=_EXPRESSION)
    ] = None,
    detector: Annotated[str | None, Option(rich_help_panel=_EXPRESSION)] = None,
    interval: Annotated[
        str | None, Option(help="The width of a bin.", rich_help_panel=_EXPRESSION)
    ] = None,
    assignments: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A stream setting.", rich_help_panel=_EXPRESSION),
    ] = None,
) -> None:
    """Train streams on what Prometheus has stored, so that they are ready at once."""
    from contextlib import closing
    from pathlib import Path

    from tocsin.cli.backfill.expression import Period, fill_from_expression, report
    from tocsin.cli.backfill.prometheus import Prometheus
    from tocsin.cli.backfill.raw_samples import fill_from_selector
    from tocsin.cli.files.sources import parse_change
    from tocsin.client.remote import Remote
    from tocsin.domain.errors import InputError

    given = flags.FileFlags(Path(), detector=detector, interval=interval, assignments=assignments)
    change, period = parse_change(given), Period.of(since, until)
    if stream is None and change.model_fields_set:
        raise InputError("settings need --stream: series get theirs from the service's rules")
    with (
        closing(Prometheus(prometheus, prometheus_token)) as source,
        closing(Remote(url, token)) as remote,
    ):
        if stream is None:
            sent = fill_from_selector(source, remote, query, period, batch_size)
        else:
            sent = fill_from_expression(source, remote, query, period, stream, change)
        report(remote, sent)
