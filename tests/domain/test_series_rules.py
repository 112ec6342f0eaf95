import pytest
from pydantic import ValidationError

from tocsin.domain import memo
from tocsin.domain.input.observations import name_problem
from tocsin.domain.input.series import Series, kind_by_name
from tocsin.domain.settings.rules import Rule, Rules
from tocsin.domain.settings.series_rules import SeriesRules


def routed(rules, metric, kind=None, **labels):
    """The destination and the settings."""
    chooser = SeriesRules([Rule.model_validate(each) for each in rules])
    found = chooser.destinations[Series.of(metric, labels.items(), kind or kind_by_name(metric))]
    return (found[0], chooser.settings_for(found[0])) if found else None


@pytest.mark.parametrize(
    ("rule", "name", "labels"),
    [
        ({}, 'hits{job="a", pod="b"}', {"job": "a", "pod": "b"}),
        ({"sum_by": ["job", "absent"]}, 'hits{job="a"}', {"job": "a"}),
        ({"sum_by": []}, "hits", {}),
        ({"stream": "{__name__} of {job}"}, "hits of a", {"job": "a"}),
        ({"stream": "all"}, "all", {}),
        ({"stream": "{absent}"}, "hits", {}),
    ],
)
def test_names_and_labels(rule, name, labels):
    found, settings = routed([{"metric": "h*", **rule}], "hits", pod="b", job="a")
    assert (found.stream, settings.labels) == (name, labels)
    assert settings.is_sum == bool(found.member) == bool(rule)


@pytest.mark.parametrize(
    ("metric", "kind", "settings", "aggregate"),
    [
        ("a_total", None, {}, "counter"),
        ("a_bucket", None, {"detector": "gamma"}, "counter"),
        ("a_count", None, {"aggregate": "max"}, "max"),
        ("a", None, {"detector": "mmpp"}, "mean"),
        ("a_total", "delta", {}, "sum"),
    ],
)
def test_the_kind_picks_the_aggregate(metric, kind, settings, aggregate):
    assert routed([{"metric": "*", "settings": settings}], metric, kind)[1].aggregate == aggregate


def test_with_no_metric_every_series_follows_the_rules_for_names():
    rules = [{"name": "up{*", "labels": {"job": "a"}, "settings": {"interval": "5m"}}]
    assert [routed(rules, "up", job=job)[1].interval for job in "ab"] == ["5m", "1m"]


def test_the_first_rule_with_a_metric_decides_and_is_for_series_alone():
    rules = [
        {"metric": "up", "labels": {"job": "a*"}, "settings": {"interval": "5m"}},
        {"metric": "u*", "settings": {"interval": "10m"}},
        {"settings": {"interval": "1h"}},
    ]
    assert [routed(rules, "up", job=job)[1].interval for job in "ab"] == ["5m", "10m"]
    assert routed(rules, "down") is None
    assert Rules([Rule(**each) for each in rules]).settings_for("up", "count", {}).interval == "1h"


@pytest.mark.parametrize("pattern", [None, "*", "t*", "tocsin_*"])
def test_tocsins_own_series_are_taken_only_by_name(pattern):
    assert bool(routed([{"metric": pattern}], "tocsin_streams")) == (pattern == "tocsin_*")


def test_awkward_series_get_valid_names_of_their_own():
    values = ["é" * 400 + "1", "é" * 400 + "2", "\n", "\\n", "\x85", "\\x85", 'x", b="y']
    names = {routed([], "m", a=value)[0].stream for value in values}
    names.add(routed([], "m", a="x", b="y")[0].stream)
    assert [name_problem(name) for name in names] == [None] * 8


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"sum_by": ["job"]}, "need a metric"),
        ({"metric": "a", "sum_by": ["job"], "stream": "all"}, "for each of sum_by"),
        ({"metric": "a", "sum_by": [], "settings": {"combine": "none"}}, "combine must be sum"),
        ({"metric": "a", "settings": {"detector": "scann"}}, "scann does not take"),
    ],
)
def test_a_bad_rule_is_explained(rule, cause):
    with pytest.raises(ValidationError, match=cause):
        Rule.model_validate(rule)


def test_the_cache_is_bounded():
    cache = memo.Memo(str, lambda key: key)
    assert [cache[key] for key in range(10**6, 10**6 + 100)][-1] == "1000099"
    assert 0 < len(cache) < 20
    assert cache[10**9] == "1000000000"
    assert 10**9 not in cache


def streams_of(rule, metric, **labels):
    series = Series.of(metric, labels.items(), "counter")
    found = SeriesRules([Rule.model_validate(rule)]).destinations[series]
    return [(each.stream, each.member.startswith("of ")) for each in found]


def test_a_ratio_pairs_series_by_their_group():
    rule = {
        "metric": "errors_total",
        "labels": {"job": "shop*", "kind": "fatal"},
        "stream": "{__name__}/{job}",
        "of": {"metric": "requests_total", "labels": {"env": "live"}},
    }
    name = "errors_total/shop"
    assert streams_of(rule, "errors_total", job="shop", kind="fatal") == [(name, False)]
    assert streams_of(rule, "requests_total", job="shop", env="live") == [(name, True)]
    assert streams_of(rule, "requests_total", job="shop", env="test") == []
    assert streams_of(rule, "requests_total", job="bank", env="live") == []


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({"metric": "a", "of": "b"}, "sum_by or stream"),
        ({"metric": "a", "settings": {"detector": "ratio"}}, "both of and the detector"),
        ({"metric": "a", "of": "b", "sum_by": [], "settings": {"detector": "mmpp"}}, "both of"),
    ],
)
def test_half_a_ratio_is_refused(rule, cause):
    with pytest.raises(ValueError, match=cause):
        Rule.model_validate(rule)
