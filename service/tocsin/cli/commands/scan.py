"""tocsin scan."""

from pathlib import Path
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
        Literal["table", "json"], Option("--format", help="json is one alarm or incident a line.")
    ] = "table",
    report: Annotated[
        Path | None,
        Option(metavar="OUT.html", help="Also write the alarms and charts as one web page."),
    ] = None,
    scores: Annotated[
        Path | None,
        Option(metavar="OUT.csv", help="Also write each bin's observed, expected, band and score."),
    ] = None,
    incidents: Annotated[
        bool, Option("--incidents", help="Print the incidents that the alarms make.")
    ] = False,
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
    """Find the alarms in a file: the ones that the service would have raised."""
    given = flags.FileFlags.among(locals())
    from tocsin.cli.files.scanning import scan_file

    scan_file(given, hindsight, output, report, scores, incidents)
