"""Chooses the settings of a stream that nobody has created."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Self

from pydantic import BaseModel, ConfigDict, model_validator

from tocsin.domain.errors import InputError
from tocsin.domain.settings import Settings, SettingsChange, resolve_settings
from tocsin_detectors.registry import default_detector


class Rule(BaseModel):
    """Settings for the new streams whose name and labels match."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str = "*"
    labels: dict[str, str] = {}
    settings: SettingsChange

    @model_validator(mode="after")
    def _resolves(self) -> Self:
        try:
            settings_for("count", self.settings)
        except InputError as error:
            raise ValueError(str(error)) from None
        return self

    def matches(self, name: str, labels: Mapping[str, str]) -> bool:
        return fnmatchcase(name, self.name) and all(
            key in labels and fnmatchcase(labels[key], pattern)
            for key, pattern in self.labels.items()
        )


def settings_for(shape: str, change: SettingsChange) -> Settings:
    """A new stream's settings. Unless they name a detector, its first observation picks one."""
    if change.detector is None:
        try:
            change = change.model_copy(update={"detector": default_detector(shape)})
        except ValueError as error:
            raise InputError(str(error)) from None
    return resolve_settings(change)


class Rules:
    def __init__(self, rules: Sequence[Rule] = ()) -> None:
        self._rules = [*rules, Rule(settings=SettingsChange())]
        self._resolved: dict[tuple[int, str], Settings] = {}

    def change_for(self, name: str, labels: Mapping[str, str]) -> SettingsChange:
        return self._rules[self._first_match(name, labels)].settings

    def _first_match(self, name: str, labels: Mapping[str, str]) -> int:
        return next(at for at, rule in enumerate(self._rules) if rule.matches(name, labels))

    def settings_for(self, name: str, shape: str, labels: Mapping[str, str]) -> Settings:
        number = self._first_match(name, labels)
        if (number, shape) not in self._resolved:
            self._resolved[number, shape] = settings_for(shape, self._rules[number].settings)
        settings = self._resolved[number, shape]
        if not labels:
            return settings
        change = SettingsChange.parse({"labels": {**labels, **settings.labels}})
        return resolve_settings(change, settings)
