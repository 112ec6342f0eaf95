"""Which streams take each series of a monitoring system."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

from tocsin.domain.input.links import MAX_NODE_NAME_BYTES
from tocsin.domain.input.ratios import OF
from tocsin.domain.input.series import METRIC_LABEL, Kind, Labels, Series, as_stream_name, digest_of
from tocsin.domain.memo import Memo
from tocsin.domain.settings.rules import PLACEHOLDER, Rule, labelled, labels_match, settings_for
from tocsin.domain.settings.streams import Settings, SettingsChange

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
    edge: tuple[str, str] | None = None  # its source and target, in a network


class SeriesRules:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = [each for each in rules if each.metric is not None] or [*rules, Rule()]
        self._unlabelled = lru_cache(maxsize=None)(self._resolve)
        self.destinations = Memo(self._destinations_of, _characters)

    def settings_for(self, destination: Destination) -> Settings:
        """The settings that its stream gets if it is new."""
        return labelled(
            self._unlabelled(destination.rule, destination.kind), dict(destination.labels)
        )

    def _resolve(self, number: int, kind: Kind) -> Settings:
        rule = self._rules[number]
        implied = _BY_KIND[kind] | ({"combine": rule.combine} if rule.sums else {})
        return settings_for(rule.shape, rule.settings.over(SettingsChange.parse(implied)))

    def _destinations_of(self, series: Series) -> tuple[Destination, ...]:
        """By the first plain rule that matches, and then by every rule for a ratio or a network."""
        candidates = [
            (number, rule)
            for number, rule in enumerate(self._rules)
            if _names(rule.metric or "*", series) or (rule.of and _names(rule.of.metric, series))
        ]
        if not candidates:
            return ()
        name, labels = str(series), dict(series.labels)
        plain, further = list[Destination](), list[Destination]()
        for number, rule in candidates:
            if _names(rule.metric or "*", series) and rule.matches(name, labels):
                member = digest_of(name) if rule.sums else None
                if rule.of or rule.edge:
                    further.append(_destination(number, rule, series, member))
                elif not plain:
                    plain.append(_destination(number, rule, series, member))
            if rule.of and _names(rule.of.metric, series):
                # It has no use for a group that the rule's own labels rule out.
                shared = {key: x for key, x in rule.labels.items() if key in (rule.grouping or ())}
                if labels_match(shared | rule.of.labels, labels):
                    further.append(_destination(number, rule, series, f"{OF} {digest_of(name)}"))
        return (*plain, *further)


def _names(pattern: str, series: Series) -> bool:
    is_hidden = series.metric.startswith(_OWN_PREFIX) and not pattern.startswith(_OWN_PREFIX)
    return fnmatchcase(series.metric, pattern) and not is_hidden


def _destination(number: int, rule: Rule, series: Series, member: str | None) -> Destination:
    kept = series.labels
    if (keys := rule.grouping) is not None:
        kept = tuple(pair for pair in kept if pair[0] in keys)
    stream = as_stream_name(_name_of(rule, series._replace(labels=kept)))
    found = Destination(stream, member, kept, series.kind, number)
    if not rule.edge:
        return found
    labels = dict(series.labels)
    source, target = (
        as_stream_name(labels[key], MAX_NODE_NAME_BYTES)
        for key in (rule.edge.source, rule.edge.target)
    )
    return found._replace(edge=(source, target))


def _name_of(rule: Rule, group: Series) -> str:
    values = {**dict(group.labels), METRIC_LABEL: group.metric}
    # A template may come to nothing, if it is only a label that this series lacks.
    plain = str(group)
    if rule.edge:  # Another rule may sum the same series.
        plain += f" from {rule.edge.source} to {rule.edge.target}"
    if rule.of and rule.metric:
        # Both sides of a ratio must come to one name, and another rule's to another.
        values[METRIC_LABEL], labels = rule.metric, rule.labels | dict(group.labels)
        plain = f"{Series.of(rule.metric, labels.items(), group.kind)} / {rule.of.metric}"
    return PLACEHOLDER.sub(lambda found: values.get(found[1], ""), rule.stream or "") or plain


def _characters(series: Series) -> int:
    return len(series.metric) + sum(len(key) + len(value) for key, value in series.labels)
