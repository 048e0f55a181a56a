"""The API's OpenAPI description, made from the routes themselves."""

import re
from typing import Any, get_args

from pvwatch import __version__
from pvwatch.plant.alert_kinds import Kind, Severity
from pvwatch.plant.quantities import QUANTITIES
from pvwatch_services.web.routes import Endpoint

Schema = dict[str, Any]
_TEXT: Schema = {"type": "string"}
_NUMBER: Schema = {"type": "number"}
_DATE = _TEXT | {"format": "date"}
_FIGURE: Schema = {"type": ["number", "null"]}
_TEXT_OR_NULL: Schema = {"type": ["string", "null"]}
_PARAMETERS: dict[str, tuple[str, Schema]] = {
    "from": ("The first date, in the site's zone", _DATE),
    "to": ("The last date, inclusive", _DATE),
    "by": ("The period", _TEXT | {"enum": ["minute", "day", "week", "month", "year", "all"]}),
    "side": ("Which power", _TEXT | {"enum": ["ac", "dc"]}),
    "min_poa": ("Every method's lowest irradiance, in W/m²", _NUMBER),
    "interval": ("The efficiency methods' recording interval, in minutes", {"type": "integer"}),
    "quantile": ("Quantiles beside 0.05, 0.5 and 0.95", {"type": "array", "items": _NUMBER}),
    "bandwidth": ("The median's, in W/m²", _NUMBER),
    "at_stc": ("Give PR corrected to 25 °C", {"type": "boolean"}),
    "under": ("Devices whose irradiance to put the array under", {"type": "array", "items": _TEXT}),
    "array": ("An array's id; repeated, to compare", {"type": "array", "items": _TEXT}),
    "open": ("Only alerts that are still open", {"type": "boolean"}),
    "reason": ("Only rejects with this reason", _TEXT),
    "for": ("Such as 30m, 12h, 7d or 2w; 0 ends a silence", _TEXT),
    "note": ("A few words for colleagues", _TEXT),
    "q": ("Words to find in the names of arrays and sites, or in kinds of open alerts", _TEXT),
    "page": ("Counted from 1", {"type": "integer"}),
    "format": ("CSV in place of JSON", _TEXT | {"enum": ["json", "csv"]}),
}


def _object(figures: str = "", texts: str = "", **others: Schema) -> Schema:
    """Later releases may add fields."""
    return {
        "type": "object",
        "properties": dict.fromkeys(figures.split(), _FIGURE) | dict.fromkeys(texts.split(), _TEXT_OR_NULL) | others,
    }


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


_YIELDS = "energy_kwh insolation_kwh_m2 yield_h reference_yield_h capacity_factor pr pr_stc pr_weather"
_ESTIMATE = _object("rate_pct_per_year low high months", "reason")
_ALERT = _object(
    "lost_kwh lost_money",
    "id array array_name site start end summary currency acknowledged silenced_until note",
    kind={"enum": list(get_args(Kind))},
    severity={"enum": list(get_args(Severity))},
    evidence={"type": "object"},
)
_CAUSES = "reference energy temperature outage string shading snow soiling clipping curtailment other"
_ANSWERS = {
    "arrays": _list(_object("rating_w", "id site")),
    "fleet": _object(
        "arrays arrays_with_alerts open_alerts lost_kwh matches page pages",
        rows=_list(
            _object(
                "rating_w pr energy_kwh data_age_s coverage pr_coverage", "id name site site_name", alerts=_list(_ALERT)
            )
        ),
    ),
    "kpi": _list(_object(f"{_YIELDS} pr_filtered coverage pr_coverage availability lost_kwh readings", "period side")),
    "losses": _list(_object(" ".join(f"{name}_kwh" for name in _CAUSES.split()), "period side")),
    "degradation": _object(
        texts="array side",
        best=_ESTIMATE,
        methods={"type": "object", "additionalProperties": _ESTIMATE},
        warnings=_list(_TEXT),
    ),
    "history": _list(_object("rate_pct_per_year low high", "through method side reason estimated")),
    "efficiency": _object("bandwidth points", "array side measure reason", curve=_list(_object("poa q05 q50 q95"))),
    "compare": _list(_object(f"{_YIELDS} common_h relative_yield", "period array side")),
    "alerts": _list(_ALERT),
    "acknowledge": _ALERT,
    "silence": _ALERT,
    "rejects": _list(_object("count", "received reason device quantity detail payload")),
}


def _answer(description: str, schema: Schema) -> Schema:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


_FAILURE = {"default": _answer("The cause of a failure. After 429 or 503, try again", _object(texts="error"))}


def _operation(endpoint: Endpoint) -> Schema:
    name = endpoint.report.__name__
    in_path = [{"name": "id", "in": "path", "required": True, "schema": _TEXT}] * ("{id" in endpoint.path)
    in_query = [
        {"name": one, "in": "query", "description": _PARAMETERS[one][0], "schema": _PARAMETERS[one][1]}
        for one in endpoint.parameters
    ]
    responses = {"200": _answer("The result", _ANSWERS[name])} | _FAILURE
    return {
        "operationId": name,
        "summary": endpoint.report.__doc__,
        "parameters": in_path + in_query,
        "responses": responses,
    }


def describe(endpoints: list[Endpoint]) -> Schema:
    reading = _object(" ".join(QUANTITIES), device=_TEXT, time={"type": ["string", "number"]})
    counts = _object("accepted rejected dropped_values", reasons={"type": "object"}, examples={"type": "object"})
    post = {
        "operationId": "post_readings",
        "summary": "Store readings. JSON lines, lists of values, Telegraf's JSON and line protocol work too",
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": {"anyOf": [reading, _list(reading)]}}},
        },
        "responses": {"200": _answer("What was accepted is durable", counts)} | _FAILURE,
    }
    health = {
        "operationId": "health",
        "security": [],
        "responses": {"200": _answer("All is well", _object(texts="status"))} | _FAILURE,
    }
    paths = {"/api/v1" + re.sub(r":[^}]+", "", one.path): {one.method.lower(): _operation(one)} for one in endpoints}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "pvwatch",
            "version": __version__,
            "description": "Ratios are fractions, and a negative rate is a loss.",
        },
        "paths": {"/api/v1/readings": {"post": post}, **paths, "/healthz": {"get": health}},
        "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}, {}],
    }
