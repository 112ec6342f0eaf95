"""Which stream takes each series of a monitoring system."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

from tocsin.domain.memo import Memo
from tocsin.domain.rules import PLACEHOLDER, Rule, labelled, settings_for
from tocsin.domain.series import METRIC_LABEL, Kind, Labels, Series, as_stream_name, digest_of
from tocsin.domain.settings import Settings, SettingsChange

# Tocsin reports series about each stream, which would become streams in their turn.
_OWN_PREFIX = "tocsin_"
_BY_KIND: dict[Kind, dict[str, str]] = {
    "gauge": {"aggregate": "mean"},
    "counter": {"aggregate": "counter", "gaps": "missing"},
    "delta": {"aggregate": "sum"},
}


class Destination(NamedTuple):
    stream: str
    member: str | None  # the series' name in a sum; short, as it is stored with every commit
    labels: Labels
    kind: Kind
    rule: int


class SeriesRules:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = [each for each in rules if each.metric is not None] or [*rules, Rule()]
        self._unlabelled = lru_cache(maxsize=None)(self._resolve)
        self.destinations = Memo(self._destination_of, _characters)

    def settings_for(self, destination: Destination) -> Settings:
        """The settings that its stream gets if it is new."""
        return labelled(
            self._unlabelled(destination.rule, destination.kind), dict(destination.labels)
        )

    def _resolve(self, number: int, kind: Kind) -> Settings:
        rule = self._rules[number]
        implied = _BY_KIND[kind] | ({"combine": "sum"} if rule.sums else {})
        # Nothing says whether a counter counts events, bytes or seconds, so it is a real number.
        return settings_for("value", rule.settings.over(SettingsChange.parse(implied)))

    def _destination_of(self, series: Series) -> Destination | None:
        own = series.metric.startswith(_OWN_PREFIX)
        candidates = [
            (number, rule)
            for number, rule in enumerate(self._rules)
            if fnmatchcase(series.metric, pattern := rule.metric or "*")
            and (not own or pattern.startswith(_OWN_PREFIX))
        ]
        if not candidates:
            return None
        name, labels = str(series), dict(series.labels)
        for number, rule in candidates:
            if rule.matches(name, labels):
                kept = series.labels
                if (keys := rule.grouping) is not None:
                    kept = tuple(pair for pair in kept if pair[0] in keys)
                stream = as_stream_name(_name_of(rule, series._replace(labels=kept)))
                member = digest_of(name) if rule.sums else None
                return Destination(stream, member, kept, series.kind, number)
        return None


def _name_of(rule: Rule, group: Series) -> str:
    values = {**dict(group.labels), METRIC_LABEL: group.metric}
    # A template may come to nothing, if it is only a label that this series lacks.
    return PLACEHOLDER.sub(lambda found: values.get(found[1], ""), rule.stream or "") or str(group)


def _characters(series: Series) -> int:
    return len(series.metric) + sum(len(key) + len(value) for key, value in series.labels)
