"""Flattens a JSON schema into one entry for each field, without its prose."""

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_KEPT = ("default", "pattern", "format", *LOWER_BOUNDS, *UPPER_BOUNDS)


def flatten(name, schema, definitions=None, **facts):
    """A field is `name.field`, an element `name[]`, a key `name{key}` and its value `name{}`."""
    return _flatten(name, [schema], (definitions or {}) | schema.get("$defs", {}), facts)


def _flatten(name, schemas, definitions, facts):
    choices = [choice for schema in schemas for choice in _choices(schema, definitions)]
    entries, parts = {name: _facts_of(choices) | facts}, {}
    for choice in choices:
        inner = {f".{field}": x for field, x in choice.get("properties", {}).items()}
        inner |= {f"[{at}]": x for at, x in enumerate(choice.get("prefixItems", ()))}
        inner |= {"[]": choice.get("items"), "{}": choice.get("additionalProperties")}
        inner |= {"{key}": choice.get("propertyNames")}
        for suffix, schema in inner.items():
            if isinstance(schema, dict):
                parts.setdefault(suffix, []).append(schema)
    objects = [choice for choice in choices if "properties" in choice]
    for suffix, found in parts.items():
        required = suffix[0] == "." and all(suffix[1:] in x.get("required", ()) for x in objects)
        entries |= _flatten(
            name + suffix, found, definitions, {"required": True} if required else {}
        )
    return entries


def _choices(schema, definitions):
    """The alternatives of a union, with references followed."""
    rest = {key: x for key, x in schema.items() if key not in ("$ref", "anyOf", "oneOf")}
    if "$ref" in schema:
        return _choices(definitions[schema["$ref"].rpartition("/")[2]] | rest, definitions)
    if union := schema.get("anyOf") or schema.get("oneOf"):
        return [choice for each in union for choice in _choices(each | rest, definitions)]
    return [schema | {"enum": [schema["const"]]} if "const" in schema else schema]


def _facts_of(choices):
    facts = {key: choice[key] for choice in choices for key in _KEPT if key in choice}
    if any("properties" in choice for choice in choices) and facts.get("default"):
        del facts["default"]  # Its fields have their own, and there may come to be more of them.
    if all("type" in choice for choice in choices):
        types = [x["type"] if isinstance(x["type"], list) else [x["type"]] for x in choices]
        facts["type"] = sorted({each for listed in types for each in listed})
    valued = [choice for choice in choices if choice.get("type") != "null"]
    if valued and all("enum" in choice for choice in valued):
        facts["enum"] = sorted({value for choice in valued for value in choice["enum"]}, key=str)
    return facts
