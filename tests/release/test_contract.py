"""Today's OpenAPI document promises all that each released one did."""

import json
from pathlib import Path

import pytest

from tests.release.corrections import CORRECTIONS, Difference, stale, unexplained

RELEASES = sorted(Path(__file__).parent.glob("*/openapi.json"))
FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def inlined(document):
    """Its paths with every reference replaced, since the name of a schema is never sent."""

    def inline(node):
        if isinstance(node, list):
            return [inline(each) for each in node]
        if not isinstance(node, dict):
            return node
        named = document["components"]["schemas"][node["$ref"].rpartition("/")[2]] if "$ref" in node else {}
        return {key: inline(value) for key, value in (named | node).items() if key != "$ref"}

    return inline(document["paths"])


def breaks(old, new):
    new = inlined(new)
    for path, methods in inlined(old).items():
        for method, operation in methods.items():
            place = f"{method.upper()} {path}"
            if method in new.get(path, {}):
                yield from operation_breaks(operation, new[path][method], place)
            else:
                yield f"{place} is lost"


def operation_breaks(old, new, place):
    if old["operationId"] != new["operationId"]:
        yield f"{place} has another operationId"
    yield from schema_breaks(parameters(old), parameters(new), place, sent=True)
    bodies = [("body", old.get("requestBody", {}), new.get("requestBody", {}))]
    bodies += [(status, each, new["responses"].get(status)) for status, each in old["responses"].items()]
    for name, before, now in bodies:
        if now is None or any(
            before.get(part, {}).keys() - now.get(part, {}).keys() for part in ("content", "headers")
        ):
            yield f"{place} {name} is lost, or has lost a media type or a header"
            continue
        for media, content in before.get("content", {}).items():
            schemas = content.get("schema", {}), now["content"][media].get("schema", {})
            yield from schema_breaks(*schemas, f"{place} {name}", sent=name == "body")


def parameters(operation):
    """As the fields of one object."""
    given = {f"{each['in']}:{each['name']}": each for each in operation.get("parameters", ())}
    required = [name for name, each in given.items() if each.get("required")]
    return {"properties": {name: each["schema"] for name, each in given.items()}, "required": required}


def schema_breaks(old, new, place, *, sent):
    """Each released form of a value must live on in one of today's."""
    if sent and default_of(old) is not None and not holds_default(default_of(old), default_of(new)):
        yield f"{place} has another default"
    for form in old.get("anyOf", [old]):
        alike = [each for each in new.get("anyOf", [new]) if each.get("type") == form.get("type")]
        found = [list(form_breaks(form, each, place, sent=sent)) for each in alike]
        yield from min(found, key=len, default=[f"{place} is no longer of type {form.get('type')}"])


def default_of(schema):
    return schema.get("default", schema.get("x-default"))


def holds_default(old, new):
    return old.items() <= new.items() if isinstance(old, dict) and old and isinstance(new, dict) else old == new


def form_breaks(old, new, place, *, sent):
    if choices(new) and not (choices(old) and choices(old) <= choices(new)):
        yield f"{place} has lost a choice"
    before = set(old.get("required", ()))
    now = set(new.get("required", ()))
    for name in sorted(now - before if sent else before - now):
        yield f"{place}/{name} is {'newly' if sent else 'no longer'} required"
    for limit in FLOORS + CEILINGS if sent else ():
        sign = 1 if limit in FLOORS else -1
        if limit in new and (limit not in old or sign * new[limit] > sign * old[limit]):
            yield f"{place} has a tighter {limit}"
    now = parts(new)
    for name, part in parts(old).items():
        if name in now:
            yield from schema_breaks(part, now[name], f"{place}/{name}", sent=sent)
        else:
            yield f"{place}/{name} is lost"


def choices(schema):
    return set(schema.get("enum", [schema["const"]] if "const" in schema else ()))


def parts(schema):
    inner = {key: schema[key] for key in ("items", "additionalProperties") if isinstance(schema.get(key), dict)}
    return schema.get("properties", {}) | inner | dict(enumerate(schema.get("prefixItems", ())))


def differences(client, release):
    found = breaks(json.loads(release.read_text()), client.get("/openapi.json").json())
    return [Difference(release.parent.name, release.name, each) for each in found]


@pytest.mark.parametrize("release", RELEASES, ids=lambda file: file.parent.name)
def test_no_route_field_choice_or_parameter_is_lost(client, release):
    found = unexplained(differences(client, release), CORRECTIONS.contract)
    assert not found, "\n".join(found)


def test_every_correction_is_still_needed(client):
    found = [each for release in RELEASES for each in differences(client, release)]
    assert stale(found, CORRECTIONS.contract) == []


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda paths, _: paths.pop("/models"), "GET /models is lost"),
        (lambda paths, _: paths["/import"]["post"]["parameters"].pop(0), "query:dose is lost"),
        (lambda paths, _: paths["/simulate"]["post"]["responses"].pop("429"), "429 is lost"),
        (lambda _, schemas: schemas["Fit"]["properties"].pop("aic"), "fit/aic is lost"),
        (lambda _, schemas: schemas["Fit"]["required"].remove("aic"), "fit/aic is no longer required"),
        (lambda _, schemas: schemas["Plan"]["properties"]["rule"]["enum"].pop(), "rule has lost a choice"),
        (lambda _, schemas: schemas["Plan"]["properties"]["rule"].update(default="fixed"), "another default"),
        (lambda _, schemas: schemas["Plan"]["required"].append("doses"), "doses is newly required"),
        (lambda _, schemas: schemas["Plan"]["properties"]["shares"].update(maxItems=1), "tighter maxItems"),
        (lambda _, schemas: schemas["Arm"]["properties"]["sd"]["anyOf"].pop(), "no longer of type null"),
    ],
)
def test_each_kind_of_break_is_noticed(damage, words):
    released, damaged = (json.loads(RELEASES[0].read_text()) for _ in range(2))
    damage(damaged["paths"], damaged["components"]["schemas"])
    assert words in "\n".join(breaks(released, damaged))
