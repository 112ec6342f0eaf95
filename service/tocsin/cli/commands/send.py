"""tocsin send."""

from typing import Annotated

from typer import Option

from tocsin.cli import flags


def send(
    file: flags.File,
    url: flags.Url = flags.DEFAULT_URL,
    token: flags.Token = None,
    stream: flags.StreamName = None,
    detector: flags.Detector = None,
    interval: flags.Interval = None,
    assignments: flags.Assignments = None,
    history: Annotated[bool, Option("--history", help="Train on it; raise no alarms.")] = False,
    flush: Annotated[bool, Option(help="Close the last bins, as no more rows follow.")] = True,
    batch_size: Annotated[int, Option(min=1, max=200_000, help="Numbers in a request.")] = 5000,
    flows: flags.Flows = False,
    partial: flags.Partial = False,
    time: flags.TimeColumns = None,
    value: flags.ValueColumns = None,
    of: flags.OfColumn = None,
    by: flags.ByColumn = None,
    source: flags.SourceColumn = None,
    target: flags.TargetColumn = None,
    via: flags.ViaColumn = None,
    layer: flags.LayerColumn = None,
    feature: flags.FeatureColumn = None,
    missing: flags.Missing = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    count: flags.Count = False,
) -> None:
    """Send a file to a running service, and wait until it is scored."""
    given = flags.FileFlags.among(locals())
    from tocsin.cli.files.sending import send_file

    send_file(given, url, token, history=history, flush=flush, batch_size=batch_size)
