"""The surface in Python: all that `tocsin` exports, and what the docs give of the detectors."""

import inspect
from pkgutil import resolve_name
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from numpy.typing import ArrayLike
from pydantic import BaseModel

import tocsin
from tests.release.surface.schemas import flatten

# By module. A class stands for its constructor. Add a name here when the docs come to give it.
DOCUMENTED = {
    "contract": "Series Series.first Setup",
    "grid": "Grid.of Grid.bin_at",
    "traffic": "Cells.of_rows Traffic.of Traffic.part",
    "gamma": """Gamma Gamma.hindsight GammaOptions fit_likelihood fit_moments GammaSum
        GammaSum.density GammaSum.log_density GammaSum.sample GammaSum.variance
        GammaSum.third_moment GammaSum.shape""",
    "mmpp": """Mmpp Mmpp.fit Mmpp.simulate Mmpp.judge Mmpp.hindsight MmppOptions
        marginal_likelihoods poisson_threshold""",
    "mzip_sbm": "MzipSbm MzipSbm.fit MzipSbm.judge MzipSbmOptions",
    "network_rate": "Network.of direct_test estimate_rates likelihood_ratio_test warm_start",
    "scann": "Scann Scann.fit Scann.judge Scann.hindsight annotate",
}
# The fields that the docs give of what a function returns.
RETURNED = {
    "mzip_sbm.MzipSbm.judge": "explanations",
    "network_rate.direct_test": "statistic p_value rank impossible",
    "network_rate.estimate_rates": "rates",
    "network_rate.likelihood_ratio_test": "p_value",
    "network_rate.warm_start": "rates",
    "scann.annotate": "score p_value gamma share distinct",
}
_OURS = ("tocsin", "tocsin_detectors")


def python_names():
    """Inputs and outputs. A name that is gone is left out, for the comparison to report."""
    inputs, outputs = {}, {}
    for name in _public_names():
        owner, _, last = name.rpartition(".")
        try:
            if last in _fields_of(resolve_name(owner)):
                outputs[name] = {}
                continue
            found = resolve_name(name)
        except (AttributeError, ImportError):
            continue
        if inspect.isclass(found) and issubclass(found, BaseModel):
            inputs |= flatten(name, found.model_json_schema())
        elif inspect.isclass(found) and issubclass(found, Exception):
            bases = [x.__name__ for x in found.__mro__[1:] if _is_public(x)]
            outputs[name] = {"bases": bases}
        elif callable(found):
            inputs |= parameters(name, found)
            outputs |= {} if inspect.isclass(found) else _result(name, found)
        else:
            outputs[name] = {}
    # A released client refuses an alarm whose state or direction it does not know.
    for name, facts in flatten("tocsin.Alarm", tocsin.Alarm.model_json_schema()).items():
        if "enum" in facts:
            outputs[name] = {"closed_enum": facts["enum"]}
    return inputs, outputs


def _public_names():
    yield from (f"tocsin.{name}" for name in tocsin.__all__)
    members = [name for name in dir(tocsin.Client) if not name.startswith("_")]
    yield from (f"tocsin.Client.{name}" for name in members)
    for module, names in DOCUMENTED.items():
        yield from (f"tocsin_detectors.{module}.{name}" for name in names.split())


def parameters(name, function):
    entries = {name: {}}
    hints = get_type_hints(function.__init__ if inspect.isclass(function) else function)
    listed = [x for x in inspect.signature(function).parameters.values() if x.name != "self"]
    for position, each in enumerate(listed, 1):
        facts, label = _type_of(hints.get(each.name, Any)), each.name
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            label = "*" if each.kind == each.VAR_POSITIONAL else "**"
        elif each.default is each.empty:
            facts["required"] = True
        elif isinstance(each.default, str | int | float | None):
            facts["default"] = each.default
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            facts["position"] = position
        entries[f"{name}({position if each.kind == each.POSITIONAL_ONLY else label})"] = facts
    return entries


def _result(name, function):
    hint = get_type_hints(function).get("return", Any)
    used = RETURNED.get(name.removeprefix("tocsin_detectors."), "").split()
    fields = [field for field in used if field in _fields_of(hint) or hasattr(hint, field)]
    return {f"{name}()": _type_of(hint)} | {f"{name}().{field}": {} for field in fields}


def _fields_of(record):
    return get_type_hints(record) if inspect.isclass(record) else {}


def _type_of(hint):
    """The outermost types alone, and none that is internal, as that may be renamed."""
    if hint in (ArrayLike, ArrayLike | None):  # What it stands for changes with NumPy.
        return {}
    choices = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    literals = [choice for choice in choices if get_origin(choice) is Literal]
    values = sorted(value for literal in literals for value in get_args(literal))
    others = [_outermost(choice) for choice in choices if choice not in literals]
    if not all(inspect.isclass(x) and x not in (Any, object) and _is_public(x) for x in others):
        return {}
    facts = {"type": sorted({x.__name__ for x in (*others, *map(type, values))})}
    return facts | ({"enum": values} if values and set(others) <= {NoneType} else {})


def _outermost(hint):
    hint = get_origin(hint) or hint
    return _outermost(hint.__value__) if hasattr(hint, "__value__") else hint


def _is_public(kind):
    named = {name.partition(".")[0] for names in DOCUMENTED.values() for name in names.split()}
    is_ours = kind.__module__.partition(".")[0] in _OURS
    return not is_ours or kind.__name__ in {*tocsin.__all__, *named}
