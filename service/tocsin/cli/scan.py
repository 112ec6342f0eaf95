"""tocsin scan."""

from typing import Annotated, Literal

from typer import Option

from tocsin.cli import flags


def scan(
    file: flags.File,
    detector: flags.Detector = None,
    interval: flags.Interval = None,
    assignments: flags.Assignments = None,
    stream: flags.StreamName = None,
    hindsight: Annotated[
        bool, Option("--hindsight", help="Fit on the whole file, and judge with later data too.")
    ] = False,
    output: Annotated[
        Literal["table", "json"], Option("--format", help="json is one alarm a line.")
    ] = "table",
    partial: flags.Partial = False,
    time: flags.TimeColumns = None,
    value: flags.ValueColumns = None,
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
) -> None:
    """Find the alarms in a file: the ones that the service would have raised."""
    given = flags.FileFlags.among(locals())
    from tocsin.cli.scanning import print_alarms, scan_sources
    from tocsin.cli.source import load_sources

    print_alarms(scan_sources(load_sources(given), hindsight), output)
