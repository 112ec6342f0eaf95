"""Chooses the settings of a stream that nobody has created."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from tocsin.domain.errors import InputError
from tocsin.domain.input.series import METRIC_LABEL
from tocsin.domain.settings.streams import Combine, Settings, SettingsChange, resolve_settings
from tocsin_detectors.registry import default_detector, get_detector

PLACEHOLDER = re.compile(r"\{([\w:./-]+)\}")
_UNIT = re.compile(r"[_.](sum|(?:milli|micro|nano)?seconds|bytes|bits|joules)(?:_total)?$")


class Denominator(BaseModel):
    """The series that a rule's own are a share of."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    metric: str = Field(min_length=1)
    labels: dict[str, str] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        return {"metric": given} if isinstance(given, str) else given


class EdgeLabels(BaseModel):
    """The labels of a series that name the two ends of its edge."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    source: str = Field(min_length=1)
    target: str = Field(min_length=1)


def _unit_of(metric: str) -> str | None:
    """By the names that Prometheus and OpenTelemetry give. A count has none.

    >>> [_unit_of(x) for x in ("rpc_seconds_count", "rpc_seconds_sum", "sent_bytes_total")]
    [None, 'sum', 'bytes']
    """
    found = _UNIT.search(metric)
    return found[1] if found else None


def labels_match(patterns: Mapping[str, str], labels: Mapping[str, str]) -> bool:
    return all(key in labels and fnmatchcase(labels[key], x) for key, x in patterns.items())


class Rule(BaseModel):
    """Settings for the new streams whose name and labels match.

    One with a `metric` is for the series of monitoring systems, and for nothing else.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str = "*"
    labels: dict[str, str] = {}
    metric: str | None = Field(None, min_length=1)
    sum_by: list[str] | None = None
    stream: str | None = Field(None, min_length=1)
    of: Denominator | None = None
    edge: EdgeLabels | None = None
    settings: SettingsChange = SettingsChange()

    @model_validator(mode="after")
    def _resolves(self) -> Self:
        try:
            implied = SettingsChange.parse(
                {"combine": self.combine} if self.edge or self.of else {}
            )
            shape = self.shape if self.metric or self.edge else "count"
            settings = settings_for(shape, self.settings.over(implied))
        except InputError as error:
            raise ValueError(str(error)) from None
        takes_edges = settings.is_network and not settings.is_vector
        if self.edge and not (self.metric and takes_edges):
            raise ValueError("edge needs a metric, and the detector mzip_sbm or network_rate")
        if self.metric and settings.is_network and not self.edge:
            advice = ": name the labels of its ends in edge" * takes_edges
            raise ValueError(
                f"{settings.detector} does not take the one number of a metric{advice}"
            )
        if self.of and not (self.metric and self.grouping is not None):
            raise ValueError("of needs a metric, and sum_by or stream to say which series pair up")
        if self.metric and (settings.is_ratio or settings.combine == "ratio") != bool(self.of):
            raise ValueError(
                "a rule for a metric has both of and the detector ratio or gauge, or no ratio"
            )
        return self

    @model_validator(mode="after")
    def _groups_clearly(self) -> Self:
        if self.grouping is None:
            return self
        if self.metric is None:
            raise ValueError("sum_by and stream need a metric")
        if "combine" in self.settings.model_fields_set and self.settings.combine != self.combine:
            raise ValueError(
                f"combine must be {self.combine} in a rule with sum_by, stream or edge"
            )
        if self.stream and self.sum_by is not None and self._placeholders != self.grouping:
            raise ValueError("stream must hold a {label} for each of sum_by, and for no other")
        return self

    @property
    def shape(self) -> str:
        """Nothing says whether a counter counts events, bytes or seconds, so it is a value."""
        return "edge" if self.edge else "ratio" if self.of and not self._is_mean else "value"

    @property
    def combine(self) -> Combine:
        """How the series of one of its streams combine, if there can be several."""
        return "ratio" if self._is_mean else "sum"

    @property
    def _is_mean(self) -> bool:
        """A share has the unit of its total. Any other quotient is a mean, such as of durations."""
        if not (self.of and self.metric):
            return False
        if self.settings.detector:
            return get_detector(self.settings.detector).takes == "value"
        return _unit_of(self.metric) != _unit_of(self.of.metric)

    @property
    def _placeholders(self) -> set[str]:
        return set(PLACEHOLDER.findall(self.stream or "")) - {METRIC_LABEL}

    @property
    def grouping(self) -> set[str] | None:
        """The labels that tell its streams apart, unless each series has a stream of its own."""
        if self.sum_by is not None:
            return set(self.sum_by) - {METRIC_LABEL}
        return self._placeholders if self.stream or self.edge else None

    @property
    def sums(self) -> bool:
        return self.grouping is not None or self.settings.combine == "sum"

    def matches(self, name: str, labels: Mapping[str, str]) -> bool:
        has_ends = not self.edge or all(map(labels.get, (self.edge.source, self.edge.target)))
        return has_ends and fnmatchcase(name, self.name) and labels_match(self.labels, labels)


def settings_for(shape: str, change: SettingsChange) -> Settings:
    """A new stream's settings. Unless they name a detector, its first observation picks one."""
    if change.detector is None:
        try:
            change = change.model_copy(update={"detector": default_detector(shape)})
        except ValueError as error:
            raise InputError(str(error)) from None
    return resolve_settings(change)


def changed_settings(change: SettingsChange, earlier: Settings | SettingsChange) -> Settings:
    """Of a stream that has settings, or that so far has only a rule's.

    One that is left with no detector gets provisional settings, until an observation picks it.
    """
    if isinstance(earlier, Settings):
        if earlier.pending is None:
            return resolve_settings(change, earlier)
        earlier = SettingsChange.parse(earlier.pending)
    if (change := change.over(earlier)).detector:
        return resolve_settings(change)
    if change.options:
        raise InputError("options belong to one detector: name it in `detector`")
    pending = change.model_dump(mode="json", exclude_unset=True)
    provisional = settings_for("value", change).model_dump()
    return Settings(**provisional, pending={k: x for k, x in pending.items() if x is not None})


def decided(provisional: Settings, picked: Settings) -> Settings:
    """The settings that were given to a stream, over those that its first observation picks."""
    given = SettingsChange.parse(provisional.pending)
    return labelled(resolve_settings(given, picked), picked.labels)


def labelled(settings: Settings, labels: Mapping[str, str]) -> Settings:
    """With these labels too. The settings' own stand."""
    if not labels:
        return settings
    change = SettingsChange.parse({"labels": {**labels, **settings.labels}})
    return settings.with_labels(change.labels or {})


class Rules:
    def __init__(self, rules: Sequence[Rule] = ()) -> None:
        self._rules = [*(each for each in rules if each.metric is None), Rule()]
        self._resolved: dict[tuple[int, str], Settings] = {}

    def change_for(self, name: str, labels: Mapping[str, str]) -> SettingsChange:
        return self._rules[self._first_match(name, labels)].settings

    def _first_match(self, name: str, labels: Mapping[str, str]) -> int:
        return next(at for at, rule in enumerate(self._rules) if rule.matches(name, labels))

    def settings_for(self, name: str, shape: str, labels: Mapping[str, str]) -> Settings:
        number = self._first_match(name, labels)
        if (number, shape) not in self._resolved:
            self._resolved[number, shape] = settings_for(shape, self._rules[number].settings)
        return labelled(self._resolved[number, shape], labels)
