"""Which streams are watched together."""

import json
from collections.abc import Mapping, Sequence

from pydantic import BaseModel, ConfigDict, Field

from tocsin.domain.input.flows import SOURCE_LABEL
from tocsin.domain.settings.rules import labels_match

FILE_LABEL = "source_file"  # `scan` and `send` put it on the streams of one file


class GroupRule(BaseModel):
    """Streams that match, have all the labels of `by`, and agree on them, are a group."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    by: list[str] = Field([], max_length=16)
    match: dict[str, str] = {}


_USUAL_LABELS = (SOURCE_LABEL, "service", "job", "instance", FILE_LABEL)
_DEFAULTS = [GroupRule(by=[label]) for label in _USUAL_LABELS]


def group_of(labels: Mapping[str, str], rules: Sequence[GroupRule] = ()) -> str | None:
    """The group's labels as JSON, by the first rule that fits. None is a stream on its own.

    >>> group_of({"instance": "a", "job": "shop"}), group_of({"team": "x"})
    ('{"job": "shop"}', None)
    """
    for rule in (*rules, *_DEFAULTS):
        if all(key in labels for key in rule.by) and labels_match(rule.match, labels):
            return json.dumps(rule.match | {key: labels[key] for key in rule.by}, sort_keys=True)
    return None
