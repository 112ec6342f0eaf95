"""PromQL's series selectors, such as up{job=~"shop.*"}."""

import ast
import re
import warnings
from typing import NamedTuple

from tocsin.domain.errors import InputError
from tocsin.domain.input.series import METRIC_LABEL

_OPERATORS = ("=", "!=", "=~", "!~")  # in the order of their numbers in remote read
_STRING = r""""(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`[^`]*`"""
_MATCHER = re.compile(rf"\s*(\w+|{_STRING})\s*(?:(=~|!~|!=|=)\s*({_STRING})\s*)?(?:,|\Z)")
_SELECTOR = re.compile(r"\s*([a-zA-Z_:][\w:]*)?\s*(?:\{(.*?)\s*\})?\s*", re.S)


class Matcher(NamedTuple):
    type: int
    name: str
    value: str


def parse_selector(text: str) -> list[Matcher]:
    """
    >>> parse_selector('up{job!~"a|b"}')
    [Matcher(type=0, name='__name__', value='up'), Matcher(type=3, name='job', value='a|b')]
    """
    error = InputError(
        f'{text!r} is not a series selector, such as up{{job="shop"}}: '
        "for any other expression, name its stream with --stream"
    )
    if not (whole := _SELECTOR.fullmatch(text)):
        raise error
    matchers = [Matcher(0, METRIC_LABEL, whole[1])] if whole[1] else []
    inner, at = whole[2] or "", 0
    while at < len(inner):
        if not (found := _MATCHER.match(inner, at)):
            raise error
        (name, operator, value), at = found.groups(), found.end()
        if operator:
            matchers.append(Matcher(_OPERATORS.index(operator), _unquoted(name), _unquoted(value)))
        elif name[0] in "\"'`":
            matchers.append(Matcher(0, METRIC_LABEL, _unquoted(name)))
        else:
            raise error
    if not matchers:
        raise error
    return matchers


def _unquoted(text: str) -> str:
    if text[0] not in "\"'":
        return text.strip("`")
    # PromQL has Go's escapes, which Python shares.
    with warnings.catch_warnings(action="error"):
        try:
            return str(ast.literal_eval(text))
        except (SyntaxError, ValueError):
            raise InputError(f"{text} has an unknown escape: write a backslash as two") from None
