import pytest

from tests.support.timeline import settings_of
from tocsin.domain.errors import InputError
from tocsin.domain.settings.rules import Rule, Rules
from tocsin.domain.settings.streams import Settings, SettingsChange, load_settings, resolve_settings


@pytest.mark.parametrize(
    ("interval", "false_alarms", "grace"),
    [
        ("10ms", "1/30d", "5s"),
        ("30s", "1/30d", "30s"),
        ("1h", "1/30d", "1m"),
        ("1d", "1/200d", "1m"),
    ],
)
def test_defaults_follow_the_interval(interval, false_alarms, grace):
    settings = settings_of(interval=interval)
    assert (settings.false_alarms, settings.grace) == (false_alarms, grace)


def test_a_change_keeps_choices_and_moves_defaults():
    before = settings_of(direction="up", timezone="Asia/Tokyo")
    after = resolve_settings(SettingsChange(interval="1d", timezone=None), before)
    assert (after.direction, after.false_alarms, after.timezone) == ("up", "1/200d", "UTC")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"treshold": 3}, "unknown setting 'treshold'"),
        ({"detector": "magic"}, "'magic' is not a detector"),
        ({"detector": None}, "needs a detector"),
        ({"interval": "5 minutes"}, "interval: '5 minutes' is not a duration"),
        ({"interval": "0s"}, "between 1ms and 1y"),
        ({"interval": "36h"}, "whole number of days"),
        ({"timezone": "Berlin"}, "'Berlin' is not a time zone"),
        ({"false_alarms": "0/1d"}, "above zero"),
        ({"false_alarms": "1/2m"}, "more than one in four bins"),
        ({"grace": "30d"}, "bins open"),
        ({"options": {"depth": 2}}, "unknown mmpp option 'depth'"),
        ({"aggregate": "counter", "gaps": "zero"}, "cannot be zero for a counter"),
    ],
)
def test_bad_settings_name_the_cause(given, cause):
    with pytest.raises(InputError, match=cause):
        settings_of(**given)


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({"timezone": "Europe/Berlin"}, True),
        ({"timezone": "Asia/Kolkata"}, False),
        ({"false_alarms": "2/d"}, True),
        ({"aggregate": "max"}, False),
    ],
)
def test_which_changes_keep_hourly_history(change, kept):
    assert settings_of(interval="1h", **change).keeps_history_of(settings_of(interval="1h")) is kept


def test_the_first_matching_rule_wins():
    rules = Rules(
        [
            Rule(name="web/*", labels={"tier": "gold"}, settings={"interval": "10s"}),
            Rule(name="web/*", settings={"interval": "5m", "labels": {"team": "web"}}),
        ]
    )
    assert rules.settings_for("web/a", "count", {"tier": "gold"}).interval == "10s"
    assert rules.settings_for("web/a", "count", {"tier": "tin"}).labels == {
        "team": "web",
        "tier": "tin",
    }
    assert rules.settings_for("db", "count", {}) == settings_of()


def test_labelled_settings_are_what_they_would_be_if_made_afresh():
    labels = {"zone": "é", "app": "shop"}
    quick, slow = (
        settings_of().with_labels(labels),
        Settings(**dict(settings_of()) | {"labels": labels}),
    )
    assert (quick, quick.text, quick.unlabelled) == (slow, slow.text, settings_of())
    assert load_settings(slow.text) == slow != settings_of()
    assert quick.with_labels({}).text == settings_of().text
