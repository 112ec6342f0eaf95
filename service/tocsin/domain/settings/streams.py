"""A stream's settings, their defaults, and what a change to them costs."""

import hashlib
import json
import re
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictFloat,
    StrictStr,
    StringConstraints,
    ValidationError,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from tocsin.domain.errors import InputError
from tocsin.domain.settings.calendars import Calendar
from tocsin.domain.validation import checked_by, describe_invalid
from tocsin_detectors.arrays import Records
from tocsin_detectors.contract import Detector, Direction, Gaps, Setup
from tocsin_detectors.durations import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    YEAR,
    format_duration,
    parse_duration,
)
from tocsin_detectors.grid import Grid
from tocsin_detectors.network_contract import Capacity, NetworkDetector
from tocsin_detectors.policy.rules import parse_min_change, rules_of
from tocsin_detectors.registry import DETECTORS, get_detector
from tocsin_detectors.zones import load_zone

Aggregate = Literal["sum", "mean", "max", "last", "counter"]
Combine = Literal["none", "sum", "ratio"]

_BUDGET = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) ?/ ?(.+)")
_POLICY = ("false_alarms", "min_change", "direction", "new_normal_after")
# A change to one of these may change what the bins mean.
HISTORY_KEYS = ("detector", "interval", "timezone", "aggregate", "combine")
_GRID_KEYS = ("interval", "timezone")
_BY_INTERVAL = ("false_alarms", "grace", "new_normal_after")
# Each open bin is stored with every commit.
_MOST_OPEN_BINS = 10_000
# Sure to hold each day of the month three times, which is what it takes to believe in one.
_THREE_MONTHS = 100 * DAY
_CAPACITY_OF_SUMS = Capacity(nodes=0, edges=0, layers=100_000)


def _alarms_per_microsecond(budget: str) -> float:
    match = _BUDGET.fullmatch(budget.strip())
    if not match:
        raise ValueError(f"{budget!r} is not a budget: write alarms/duration, such as 1/30d")
    alarms, period = float(match[1]), parse_duration(re.sub("^(?=[a-z])", "1", match[2]))
    if not alarms or not period:
        raise ValueError(f"{budget!r} is not a budget: both numbers must be above zero")
    return alarms / period


def _size(given: str | float) -> str | float:
    sizes = parse_min_change(given)
    return sizes[0] if sizes and "%" not in str(given) else str(given).replace(" ", "")


_Duration = Annotated[str, AfterValidator(lambda text: format_duration(parse_duration(text)))]
_Label = Annotated[str, StringConstraints(max_length=1024)]


class SettingsChange(BaseModel):
    """Settings to give a stream. One that is left out stays as it is; null restores its default."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    detector: Annotated[str, checked_by(get_detector)] | None = Field(
        None, description=f"One of {', '.join(DETECTORS)}. Else the first observation picks it."
    )
    interval: Annotated[_Duration, checked_by(Grid.of)] | None = Field(
        None, description="The width of a bin, from 1ms to 1y."
    )
    timezone: Annotated[str, checked_by(load_zone)] | None = Field(
        None, description="An IANA name, for seasons and for times with no offset."
    )
    false_alarms: Annotated[str, checked_by(_alarms_per_microsecond)] | None = Field(
        None, description="The budget, such as 1/30d."
    )
    min_change: Annotated[StrictStr | StrictFloat, AfterValidator(_size)] | None = Field(
        None, description="The least departure worth an alarm: auto, a number, or a share like 1%."
    )
    direction: Direction | None = None
    aggregate: Aggregate | None = Field(None, description="How the rows of one bin combine.")
    combine: Combine | None = Field(
        None, description="It watches the sum of its `values`, or the ratio of two such sums."
    )
    gaps: Gaps | None = Field(None, description="What an empty bin means.")
    grace: _Duration | None = Field(None, description="How long a bin waits for stragglers.")
    new_normal_after: _Duration | None = Field(
        None, description="How long a change lasts before it is normal."
    )
    calendar: Calendar | None = Field(None, description="When it neither alarms nor learns.")
    labels: dict[_Label, _Label] | None = Field(None, max_length=64, description="For alarms.")
    options: dict[str, Any] | None = Field(None, description="The detector's own.")

    @classmethod
    def parse(cls, given: object) -> Self:
        if not isinstance(given, dict):
            raise InputError('settings are an object, such as {"interval": "5m"}')
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError(describe_invalid(error, "setting")) from None

    def over(self, other: "SettingsChange") -> "SettingsChange":
        """Both changes as one. Where they name the same setting, this one stands."""
        return self.parse(
            other.model_dump(exclude_unset=True) | self.model_dump(exclude_unset=True)
        )


class Settings(BaseModel):
    """Every setting of a stream, with the defaults filled in."""

    model_config = ConfigDict(frozen=True)

    detector: str
    interval: str
    timezone: str
    false_alarms: str
    min_change: str | float = "auto"
    direction: Direction
    aggregate: Aggregate
    combine: Combine
    gaps: Gaps
    grace: str
    new_normal_after: str
    calendar: Calendar
    labels: dict[str, str]
    options: dict[str, Any]
    pending: dict[str, Any] | None = Field(
        None,
        description="The settings that were given, until an observation picks the detector. "
        "The others are provisional till then.",
        exclude_if=lambda given: given is None,
    )
    # Those that were given, and happen to equal defaults that depend on the interval.
    pinned: SkipJsonSchema[tuple[str, ...]] = Field((), exclude=True)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.open_bins > _MOST_OPEN_BINS:
            raise ValueError(f"grace {self.grace} keeps over {_MOST_OPEN_BINS} bins open")
        unit = "bins" if self.stride == 1 else f"windows of {self.stride} bins"
        if self.setup.false_alarms * self.stride > 0.25:
            raise ValueError(f"false_alarms {self.false_alarms} is more than one in four {unit}")
        if self.setup.settle < 2 * self.stride:
            raise ValueError(f"new_normal_after {self.new_normal_after} is under two {unit}")
        if self.aggregate == "counter" and self.gaps == "zero":
            raise ValueError("gaps cannot be zero for a counter, whose next reading covers the gap")
        if self.is_network and not self.has_features and self.aggregate != "sum":
            raise ValueError(f"aggregate must be sum for {self.detector}, unless combine is sum")
        if self.is_vector and self.is_sum:
            raise ValueError(f"combine must be none for {self.detector}")
        if self.combine == "ratio" and self.method.takes != "value":
            raise ValueError(f"combine cannot be ratio for {self.detector}, which takes no means")
        return self

    @cached_property
    def is_sum(self) -> bool:
        return self.combine != "none"

    @cached_property
    def sums_edges(self) -> bool:
        """Whether each layer of an edge is aggregated on its own, and the edge is their sum."""
        return self.is_sum and self.is_network

    @cached_property
    def is_ratio(self) -> bool:
        return self.method.takes == "ratio"

    @cached_property
    def has_features(self) -> bool:
        """Whether its readings have names, and it aggregates each name on its own."""
        return self.is_vector or self.is_sum or self.is_ratio

    @cached_property
    def capacity(self) -> Capacity | None:
        """How much a stream may name, if its readings have names."""
        if isinstance(self.method, NetworkDetector):
            own, most = self.method.capacity, _CAPACITY_OF_SUMS.layers
            return Capacity(own.nodes, min(own.edges, most), most) if self.is_sum else own
        return _CAPACITY_OF_SUMS if self.has_features else None

    @cached_property
    def is_network(self) -> bool:
        return isinstance(self.method, NetworkDetector)

    @cached_property
    def is_vector(self) -> bool:
        return self.method.takes == "vector"

    @cached_property
    def method(self) -> Detector | NetworkDetector:
        return get_detector(self.detector)

    @cached_property
    def grid(self) -> Grid:
        return Grid.of(self.interval, self.timezone)

    @cached_property
    def setup(self) -> Setup:
        return Setup(
            grid=self.grid,
            false_alarms=_alarms_per_microsecond(self.false_alarms) * self.grid.width,
            settle=self.grid.bins_in(parse_duration(self.new_normal_after)),
            direction=self.direction,
            options=self.method.options.model_validate(self.options),
            absent_is_zero=self.gaps == "zero",
            min_change=self.min_change,
            window=self.window if self.method.has_seasons else None,
        )

    @property
    def rules(self) -> Records:
        """What the alarm policy goes by."""
        return _rules_of(self.unlabelled.text)

    @cached_property
    def cohort_key(self) -> str:
        """Streams that differ only in their labels and their policy are judged together."""
        return _text_of(self.model_dump(exclude={"labels", "pending", *_POLICY}))

    @cached_property
    def stride(self) -> int:
        return self.method.stride(self.method.options.model_validate(self.options))

    @cached_property
    def warm_up(self) -> int:
        """How many bins with data the first fit waits for."""
        return self.method.warm_up(self.grid) * self.stride

    @cached_property
    def window(self) -> int:
        """How many of the latest bins a fit learns from."""
        return self.method.window(self.grid) * self.stride

    @cached_property
    def fit_span(self) -> int:
        """How many bins a fit is given. Finer bins than an hour would be too many for months."""
        has_months = self.method.has_seasons and HOUR <= self.grid.width <= DAY
        return max(self.window, self.grid.bins_in(_THREE_MONTHS) * has_months)

    @cached_property
    def grace_length(self) -> int:
        return parse_duration(self.grace)

    @cached_property
    def clock_skew(self) -> int:
        """How far a sender's clock may run ahead. A row from the future makes others late."""
        return min(self.grace_length + max(self.grid.width, 10 * SECOND), 5 * MINUTE)

    @cached_property
    def open_bins(self) -> int:
        """The most bins that can be open at once. Calendar bins may be shorter than usual."""
        slack = 1.1 if self.grid.width >= DAY else 1
        return self.grid.bins_in(int(self.grace_length * slack)) + 1

    @cached_property
    def kept_bins(self) -> int:
        """How much history is kept: a fit's span, and the bins that pass while it runs."""
        return self.fit_span + self.window // 8

    @cached_property
    def text(self) -> str:
        return _text_of(self.model_dump() | {"pinned": self.pinned})

    @cached_property
    def unlabelled(self) -> "Settings":
        """The settings that decide alarms."""
        given = self.model_dump(exclude={"pending"}) | {"labels": {}, "pinned": self.pinned}
        return _load_unlabelled(_text_of(given))

    def with_labels(self, labels: dict[str, str]) -> "Settings":
        """It shares all that was derived from the other settings, which is slow and large."""
        base = self.unlabelled
        if not labels:
            return base
        for name in _DERIVED:
            getattr(base, name)
        text = _text_of(json.loads(base.text) | {"labels": labels})
        return base.model_copy(update={"labels": dict(sorted(labels.items())), "text": text})

    @cached_property
    def fit_key(self) -> int:
        """The same for any settings under which a refit would give the same model."""
        unused = {"false_alarms", "direction"} if self.method.is_incremental else set()
        fitted = self.model_dump(exclude={"labels", "min_change", "pending", *unused})
        return int.from_bytes(hashlib.blake2b(_text_of(fitted).encode(), digest_size=7).digest())

    def keeps_models_of(self, earlier: "Settings") -> bool:
        return self.keeps_history_of(earlier) and self.stride == earlier.stride

    def keeps_history_of(self, earlier: "Settings") -> bool:
        """Whether bins made under the earlier settings still mean the same."""
        same_bins = self.grid == earlier.grid or (
            self.grid.width == earlier.grid.width < DAY
            and self.grid.start_of(0) == earlier.grid.start_of(0)
        )
        return same_bins and all(
            getattr(self, name) == getattr(earlier, name)
            for name in HISTORY_KEYS
            if name not in _GRID_KEYS
        )


_DERIVED = [name for name, each in vars(Settings).items() if isinstance(each, cached_property)]
_UNWRITTEN = (("min_change", "auto"), ("pinned", ()))
_encode = json.JSONEncoder(sort_keys=True, separators=(",", ":")).encode


def _text_of(given: dict[str, Any]) -> str:
    """Stored texts are compared, so one that format 1 wrote must come out the same."""
    return _encode({key: x for key, x in given.items() if (key, x) not in _UNWRITTEN})


@lru_cache(maxsize=4096)
def _load_unlabelled(text: str) -> Settings:
    return Settings.model_validate_json(text)


@lru_cache(maxsize=4096)
def _rules_of(text: str) -> Records:
    settings = _load_unlabelled(text)
    return rules_of(settings.setup, settings.stride)


@lru_cache(maxsize=4096)
def load_settings(text: str) -> Settings:
    """Settings from their stored `text`. Streams that share settings share one object."""
    given = json.loads(text)
    if "pending" in given:
        return Settings.model_validate(given)
    return _load_unlabelled(_text_of(given | {"labels": {}})).with_labels(given["labels"])


def resolve_settings(change: SettingsChange, earlier: Settings | None = None) -> Settings:
    """Apply a change. Settings that were never given follow the new detector and interval."""
    chosen: dict[str, Any] = {}
    pinned = set(earlier.pinned if earlier else ())
    if earlier:
        defaults = _defaults(earlier.detector, earlier.interval, earlier.stride)
        chosen = {
            key: value for key, value in earlier if value != defaults.get(key) or key in pinned
        }
        del chosen["pinned"]
        chosen.pop("pending", None)
        if change.detector not in (None, earlier.detector):
            chosen.pop("options", None)
    chosen |= change.model_dump(exclude_unset=True)
    chosen = {key: value for key, value in chosen.items() if value is not None}
    if "detector" not in chosen:
        raise InputError(f"a stream needs a detector: choose from {', '.join(DETECTORS)}")
    method = get_detector(chosen["detector"])
    try:
        stride = method.stride(method.options.model_validate(chosen.get("options", {})))
    except ValidationError as error:
        raise InputError(describe_invalid(error, f"{chosen['detector']} option")) from None
    defaults = _defaults(chosen["detector"], chosen.get("interval", "1m"), stride)
    # A change that names every setting is a copy of some, and says nothing of what was meant.
    is_copy = change.model_fields_set >= defaults.keys() - {"min_change"}
    pinned |= chosen.keys() - (change.model_fields_set if is_copy else set())
    pins = tuple(x for x in _BY_INTERVAL if x in pinned and chosen.get(x) == defaults[x])
    values = defaults | chosen | {"pinned": pins}
    try:
        return load_settings(Settings(**values).text)
    except ValidationError as error:
        raise InputError(describe_invalid(error, "setting")) from None


def _defaults(detector: str, interval: str, stride: int) -> dict[str, Any]:
    method, width = get_detector(detector), parse_duration(interval)
    step = width * stride
    if step > YEAR:
        raise InputError(
            f"{detector} decides once in {stride:,} bins, which at {interval} is over a year: "
            "use a shorter interval"
        )
    return {
        "interval": "1m",
        "timezone": "UTC",
        "false_alarms": "1/30d" if 200 * step <= 30 * DAY else f"1/{format_duration(200 * step)}",
        "min_change": "auto",
        "direction": "both",
        "aggregate": "mean" if method.takes_reals else "sum",
        "combine": "none",
        "gaps": method.gaps,
        "grace": format_duration(min(max(width, 5 * SECOND), MINUTE)),
        "new_normal_after": format_duration(min(max(DAY, 12 * step), 2000 * step)),
        "calendar": Calendar(),
        "labels": {},
        "options": {},
    }
