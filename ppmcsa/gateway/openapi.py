"""The routes as OpenAPI 3.1, with every schema derived from the type that is sent."""

from collections import defaultdict
from functools import cache
from typing import Any

import msgspec

from ppmcsa.gateway.routes import NAME, ROUTES, Route
from ppmcsa.protocol.problems import PROBLEMS, TYPE_PREFIX, Problem

Json = dict[str, Any]
_OF_EVERY_ROUTE = (
    "malformed",
    "head-too-large",
    "internal",
    "unavailable",
    "storage",
)
_ABOUT = (
    "Bytes are standard base64 with padding. Every request is safe to repeat. Believe nothing that "
    "the keys in market.toml have not signed; docs/protocol.md gives the signed bytes."
)


def _operation(route: Route, schemas: dict[type, Json]) -> Json:
    def content(kind: type) -> Json:
        return {"application/json": {"schema": schemas[kind]}}

    responses = {"200": {"description": route.summary, "content": content(route.reply)}}
    by_status = defaultdict(list)
    named = "{auction}" in route.path
    of_a_name = ["no-route"] if named else []  # The router matches no invalid one.
    for code in (*route.problems.split(), *of_a_name, *_OF_EVERY_ROUTE):
        by_status[PROBLEMS[code][0]].append(code)
    for status, codes in sorted(by_status.items()):
        types = {"properties": {"type": {"enum": [TYPE_PREFIX + code for code in codes]}}}
        responses[str(status)] = {
            "description": " ".join(f"`{code}`: {PROBLEMS[code][1]}." for code in codes),
            "content": {"application/problem+json": {"schema": schemas[Problem] | types}},
        }
    operation: Json = {"operationId": route.operation, "summary": route.summary}
    if named:
        name = {"type": "string", "pattern": f"^{NAME}$"}
        operation["parameters"] = [
            {"name": "auction", "in": "path", "required": True, "schema": name}
        ]
    if route.body:
        operation["requestBody"] = {"required": True, "content": content(route.body)}
    return operation | {"responses": responses}


@cache
def document() -> bytes:
    kinds = [Problem, *(kind for route in ROUTES for kind in (route.reply, route.body) if kind)]
    references, components = msgspec.json.schema_components(
        kinds, ref_template="#/components/schemas/{name}"
    )
    schemas = dict(zip(kinds, references, strict=True))
    paths = {route.path: {route.method.lower(): _operation(route, schemas)} for route in ROUTES}
    return msgspec.json.encode(
        {
            "openapi": "3.1.0",
            "info": {"title": "ppmcsa gateway", "version": "1", "description": _ABOUT},
            "paths": paths,
            "components": {"schemas": components},
        }
    )
