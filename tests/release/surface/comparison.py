"""What breaks a program that was written against an earlier record.

An input may come to accept more, and an output may come to promise more.
"""

import re
from math import inf

from tests.release.surface.schemas import LOWER_BOUNDS, UPPER_BOUNDS

# Each type, and those that accept all of its values.
_WIDER_TYPES = {
    "integer": {"number"},
    "int": {"float"},
    "list": {"Sequence", "Iterable"},
    "tuple": {"Sequence", "Iterable"},
    "Sequence": {"Iterable"},
    "Iterator": {"Iterable"},
    "dict": {"Mapping"},
}
# The end of the name of an argument, a field, a parameter, a body or a flag.
_LAST_PART = re.compile(r"(\(\w+\)|\.\w+| (query|header|cookie|argument) \S+| body| -\S+)$")
_ABSENT = "absent"


def breaks(released, current):
    """One message for each break."""
    found = []
    for section, entries in released.items():
        for name, before in entries.items():
            if (after := current[section].get(name)) is None:
                found.append(f"{name}: removed")
                continue
            found += [
                f"{name}: {fact} was {before.get(fact, _ABSENT)}, is {after.get(fact, _ABSENT)}"
                for fact in sorted({*before, *after})
                if not _holds(fact, before, after, is_input=section == "inputs")
            ]
    for name, facts in current["inputs"].items():
        is_new_part = (
            name not in released["inputs"] and _LAST_PART.sub("", name) in released["inputs"]
        )
        if is_new_part and facts.get("required"):
            found.append(f"{name}: new and required")
    return found


def _holds(fact, before, after, is_input):
    narrow, wide = (before, after) if is_input else (after, before)
    if fact == "type":
        return fact not in wide or (fact in narrow and _types_fit(narrow[fact], wide[fact]))
    if fact in LOWER_BOUNDS:
        return wide.get(fact, -inf) <= narrow.get(fact, -inf)
    if fact in UPPER_BOUNDS:
        return wide.get(fact, inf) >= narrow.get(fact, inf)
    if fact == "scope" and before.get(fact) == "admin":  # Such a token has every scope.
        return True
    if fact in ("required", "pattern", "format", "scope"):
        return fact not in wide or wide[fact] == narrow.get(fact)
    if fact == "enum":  # A reply may gain a value, as it may gain a field.
        if fact in before and fact in after:
            return set(before[fact]) <= set(after[fact])
        return fact not in wide
    if fact in ("environment", "bases"):
        return set(before.get(fact, ())) <= set(after.get(fact, ()))
    return fact not in before or (fact in after and before[fact] == after[fact])


def _types_fit(narrow, wide):
    return all({each, *_WIDER_TYPES.get(each, ())} & set(wide) for each in narrow)
