"""The service that the tests of the monitoring inputs share."""

import pytest
import yaml

from tests.support.metric_senders import MAX_BODY_BYTES, MAX_ROWS, TOKEN, recipe
from tests.support.running import running_service

RECIPES = [
    "tocsin.yaml",
    *(f"tocsin.yaml, for {each}" for each in ("Telegraf", "OpenTelemetry", "a ratio")),
]
RULES = [
    {"metric": "t_sum_*", "sum_by": ["job"]},
    {"metric": "t_hourly_*", "settings": {"interval": "1h", "timezone": "Asia/Kolkata"}},
    {"metric": "t_*"},
]


@pytest.fixture(scope="session")
def intake(tmp_path_factory):
    """One service with the manual's rules, and more for metrics that start with t_."""
    folder = tmp_path_factory.mktemp("intake")
    config = {
        "rules": [rule for each in RECIPES for rule in yaml.safe_load(recipe(each))["rules"]]
        + RULES,
        "tokens": [{"token": TOKEN, "scopes": ["ingest", "read"]}],
        "max_body_bytes": MAX_BODY_BYTES,
        "max_rows": MAX_ROWS,
    }
    (folder / "tocsin.yaml").write_text(yaml.safe_dump(config))
    with running_service("--config", "tocsin.yaml", cwd=folder) as running:
        running.http.headers["Authorization"] = f"Bearer {TOKEN}"
        yield running
        assert "Traceback" not in running.output
