"""Who is told of alarms, and of which. No error here repeats its input, which may be a secret."""

import base64
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from tocsin.domain.validation import checked_by
from tocsin_detectors.durations import SECOND, parse_duration

OF_INCIDENTS = ":incidents"
_NAME = re.compile(r"[A-Za-z0-9_.-]{1,64}")
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_HEADER_VALUE = re.compile(r"[!-~]([ -~]*[!-~])?")
_OWN_HEADERS = re.compile(r"content-(type|length|encoding)|transfer-encoding|webhook-.*", re.I)
_KEY_BYTES = range(24, 65)  # as Standard Webhooks requires


def _check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise ValueError("a name is 1 to 64 letters, digits, dots, hyphens or underscores")


def _check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or " " in url or not url.isprintable():
        raise ValueError("a URL is http:// or https://, a host and a valid port, with no spaces")


def _check_base_url(url: str) -> None:
    _check_url(url)
    if "?" in url or "#" in url:
        raise ValueError("a path is added to this URL, so it can have no ? or #")


def _check_public_url(url: str) -> None:
    _check_base_url(url)
    if "@" in urlsplit(url).netloc:
        raise ValueError("every receiver sees this URL, so it can have no user or password")


def _check_headers(headers: dict[str, str]) -> dict[str, str]:
    for name, value in headers.items():
        if not _HEADER_NAME.fullmatch(name):
            raise ValueError("a header's name is letters, digits and hyphens")
        if _OWN_HEADERS.fullmatch(name):
            raise ValueError(f"Tocsin sets {name} itself")
        if not _HEADER_VALUE.fullmatch(value):
            raise ValueError(f"{name} must be one line of ASCII, with no space at either end")
    return headers


def signing_key(secret: str) -> bytes:
    text = secret.removeprefix("whsec_")
    try:
        key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        key = b""
    if len(key) not in _KEY_BYTES:
        raise ValueError(
            "a secret is whsec_ and 24 to 64 bytes in base64: "
            'make one with echo "whsec_$(openssl rand -base64 32)"'
        )
    return key


def _seconds(interval: str) -> float:
    if (length := parse_duration(interval)) < SECOND:
        raise ValueError(f"{interval} is under a second")
    return length / SECOND


_ONE_OR_MORE = BeforeValidator(lambda given: given if isinstance(given, list) else [given])
_Url = Annotated[str, checked_by(_check_url)]
_BaseUrl = Annotated[str, checked_by(_check_base_url)]
_Secret = Annotated[str, checked_by(signing_key)]
PublicUrl = Annotated[str, checked_by(_check_public_url)]


class _Secretive(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class Alertmanager(_Secretive):
    urls: Annotated[list[_BaseUrl], _ONE_OR_MORE] = Field(min_length=1, repr=False)
    resend_interval: Annotated[str, checked_by(_seconds)] = "1m"

    @property
    def resend_seconds(self) -> float:
        return _seconds(self.resend_interval)


class Webhook(_Secretive):
    url: _Url = Field(repr=False)
    secret: Annotated[list[_Secret], _ONE_OR_MORE] = Field(min_length=1, repr=False)


class Slack(_Secretive):
    url: _Url = Field(repr=False)


class PagerDuty(_Secretive):
    routing_key: str = Field(min_length=1, repr=False)
    url: _Url = Field("https://events.pagerduty.com/v2/enqueue", repr=False)


class Receiver(_Secretive):
    name: Annotated[str, checked_by(_check_name)]
    alertmanager: Alertmanager | None = None
    webhook: Webhook | None = None
    slack: Slack | None = None
    pagerduty: PagerDuty | None = None
    send: Literal["alarms", "incidents"] = "alarms"
    match: dict[str, Annotated[list[str], _ONE_OR_MORE, Field(min_length=1)]] = {}
    headers: Annotated[dict[str, str], AfterValidator(_check_headers)] = Field({}, repr=False)

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if [self.alertmanager, self.webhook, self.slack, self.pagerduty].count(None) != 3:
            raise ValueError(
                "a receiver has exactly one of alertmanager, webhook, slack and pagerduty"
            )
        return self

    @property
    def queue(self) -> str:
        """Its name in the store. The two logs number their events apart, so each has a queue."""
        return self.name + OF_INCIDENTS * (self.send == "incidents")

    @property
    def pages(self) -> bool:
        """Whether each of its messages is meant to call someone."""
        return self.send == "incidents" or bool(self.pagerduty)

    def wants(self, labels: Mapping[str, str]) -> bool:
        return all(
            key in labels and any(fnmatchcase(labels[key], pattern) for pattern in patterns)
            for key, patterns in self.match.items()
        )


def _check_names_differ(receivers: list[Receiver]) -> list[Receiver]:
    names = [receiver.name for receiver in receivers]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"two receivers are named {repeated[0]}")
    return receivers


Receivers = Annotated[list[Receiver], AfterValidator(_check_names_differ)]
