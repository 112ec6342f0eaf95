"""What default settings must never do: miss a page, lose data, or page for nothing."""

import pytest
import yaml

from tests.support.receivers import SECRET, inbox
from tests.support.running import running_service


@pytest.fixture(scope="package")
def service(tmp_path_factory):
    """In place of the common one: this tells one webhook of alarms, and another of incidents."""
    folder = tmp_path_factory.mktemp("service")
    with inbox() as alarms, inbox() as incidents:
        receivers = [
            {"name": kind, "send": kind, "webhook": {"url": box.url, "secret": SECRET}}
            for kind, box in (("alarms", alarms), ("incidents", incidents))
        ]
        mean = {"metric": "took_sum", "of": "took_count", "sum_by": []}
        no_share = {"metric": "items_total", "of": "orders_total", "sum_by": []}
        config = {"receivers": receivers, "rules": [mean, no_share]}
        (file := folder / "tocsin.yaml").write_text(yaml.safe_dump(config))
        with running_service("--data-dir", folder / "data", "--config", file) as running:
            running.told_of_alarms = lambda stream: _messages(alarms, "stream", stream)
            running.told_of_incidents = lambda group: _messages(incidents, "group", group)
            yield running


def _messages(box, field, value):
    return [each.json for each in box.taken if each.json["data"][field] == value]
