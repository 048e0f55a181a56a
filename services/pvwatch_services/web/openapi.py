"""Build the API's OpenAPI description from its endpoints."""

import re
from typing import Any, get_args

from pvwatch import __version__
from pvwatch.faults.incidents.journal import VERDICTS
from pvwatch.performance.losses import CAUSES
from pvwatch.performance.performance_index import REFERENCES
from pvwatch.plant.alert_kinds import Kind, Severity
from pvwatch.plant.quantities import ARRAY_QUANTITIES
from pvwatch_services.reports.status import STATUS_FILTERS
from pvwatch_services.web.routes import Endpoint

Schema = dict[str, Any]
_TEXT: Schema = {"type": "string"}
_NUMBER: Schema = {"type": "number"}
_DATE = _TEXT | {"format": "date"}
_NUMBER_OR_NULL: Schema = {"type": ["number", "null"]}
_TEXT_OR_NULL: Schema = {"type": ["string", "null"]}
_PARAMETERS: dict[str, tuple[str, Schema]] = {
    "from": ("The first date, in the site's time zone", _DATE),
    "to": ("The last date, inclusive", _DATE),
    "by": ("The period to group by", _TEXT | {"enum": ["minute", "day", "week", "month", "year", "all"]}),
    "side": ("Whether to use AC or DC power", _TEXT | {"enum": ["ac", "dc"]}),
    "min_poa": ("The minimum irradiance for every method, in W/m²", _NUMBER),
    "interval": ("The efficiency methods' recording interval, in minutes", {"type": "integer"}),
    "quantile": ("Quantiles to add to 0.05, 0.5 and 0.95", {"type": "array", "items": _NUMBER}),
    "bandwidth": ("The smoothing bandwidth of the median, in W/m²", _NUMBER),
    "at_stc": ("Return PR corrected to 25 °C", {"type": "boolean"}),
    "under": ("Add the yield at these devices' irradiance", {"type": "array", "items": _TEXT}),
    "array": ("An array's id; repeat it to compare arrays", {"type": "array", "items": _TEXT}),
    "site": ("A site's id", _TEXT),
    "portfolio": ("A portfolio's name; `all` is every site", _TEXT),
    "open": ("List only those that are still open", {"type": "boolean"}),
    "reason": ("List only the input refused for this reason", _TEXT),
    "route": ("The name of a notification route", _TEXT),
    "for": ("The duration, such as 30m, 12h, 7d or 2w; 0 ends a silence", _TEXT),
    "note": ("A note to keep with it", _TEXT),
    "verdict": ("The verdict; `none` withdraws it", _TEXT | {"enum": [*VERDICTS, "none"]}),
    "assign": ("Who takes care of the incident; `none` withdraws that", _TEXT),
    "assignee": ("The same as `assign`", _TEXT),
    "start": ("A date, or a time in the site's time zone; by default now", _TEXT),
    "end": ("A time in the site's time zone, or the last date", _TEXT),
    "status": ("List only the arrays with this status", _TEXT | {"enum": list(STATUS_FILTERS)}),
    "q": ("Words to find in the names of arrays and sites, or in kinds of open alerts", _TEXT),
    "page": ("The page number, from 1", {"type": "integer"}),
    "format": ("The format of the response", _TEXT | {"enum": ["json", "csv"]}),
}


def _object(numbers: str = "", texts: str = "", **others: Schema) -> Schema:
    """Return an object's schema. `numbers` and `texts` name its nullable fields, separated by spaces."""
    properties = dict.fromkeys(numbers.split(), _NUMBER_OR_NULL) | dict.fromkeys(texts.split(), _TEXT_OR_NULL)
    return {"type": "object", "properties": properties | others}


def _list(items: Schema) -> Schema:
    return {"type": "array", "items": items}


_YIELDS = "energy_kwh insolation_kwh_m2 yield_h reference_yield_h capacity_factor pr pr_stc pr_weather"
_ESTIMATE = _object("rate_pct_per_year low high months", "reason")
_TOLD = "id site start end summary currency acknowledged silenced_until note verdict assignee"
_GRADED: dict[str, Schema] = {
    "kind": {"enum": list(get_args(Kind))},
    "severity": {"enum": list(get_args(Severity))},
    "evidence": {"type": "object"},
}
_ALERT = _object("lost_kwh lost_money", f"{_TOLD} array array_name incident", **_GRADED)
_INCIDENT = _object(
    "episodes lost_kwh lost_money lost_kwh_per_day",
    f"{_TOLD} device acknowledged_by muted_by",
    arrays=_list(_TEXT),
    journal=_list(_object(texts="time who text")),
    **_GRADED,
)
_MAINTENANCE = _object(texts="id site array start end state note who declared withdrawn withdrawn_by")
_BOOLEAN: Schema = {"type": "boolean"}
_REFERENCE: Schema = {"enum": list(REFERENCES), "description": "What the expected energy rests on"}
_INDEX = "expected_kwh performance_index fitted_tilt fitted_azimuth"
_COMMITMENTS = "availability availability_energy availability_contractual budget_kwh budget_ratio budget_ratio_weather"
_FLEET_ROW = _object(
    "rating_w pr energy_kwh yield_h performance_index data_age_s coverage pr_coverage",
    "id name site site_name status status_reason",
    reference=_REFERENCE,
    pr_modelled=_BOOLEAN,
    has_irradiance=_BOOLEAN,
    rating_guessed=_BOOLEAN,
    alerts=_list(_ALERT),
)
_RESULTS = {
    "arrays": _list(_object("rating_w", "id site", rating_guessed=_BOOLEAN)),
    "fleet": _object(
        "arrays arrays_with_alerts arrays_unknown open_alerts open_incidents lost_kwh matches page pages",
        rows=_list(_FLEET_ROW),
    ),
    "kpi": _list(
        _object(
            f"{_YIELDS} pr_filtered coverage pr_coverage lost_kwh readings {_INDEX} {_COMMITMENTS}",
            "period side pr_reason warning",
            reference=_REFERENCE,
            pr_modelled=_BOOLEAN,
        )
    ),
    "losses": _list(
        _object(" ".join(f"{name}_kwh" for name in ("reference", "energy", *CAUSES, "other")), "period side")
    ),
    "waterfall": _list(_object("energy_kwh share", "step")),
    "sites": _list(
        _object("rating_w", "id name", rating_guessed=_BOOLEAN, portfolios=_list(_TEXT), arrays=_list(_TEXT))
    ),
    "degradation": _object(
        "warranty_pct_per_year",
        texts="array side reference",
        best=_ESTIMATE,
        methods={"type": "object", "additionalProperties": _ESTIMATE},
        warnings=_list(_TEXT),
    ),
    "history": _list(
        _object(
            "rate_pct_per_year low high before_pct_per_year after_pct_per_year",
            "through method side reason estimated change_date",
        )
    ),
    "efficiency": _object("bandwidth points", "array side measure reason", curve=_list(_object("poa q05 q50 q95"))),
    "compare": _list(_object(f"{_YIELDS} common_h relative_yield", "period array side")),
    "incidents": _list(_INCIDENT),
    "incident": _INCIDENT,
    "triage_incident": _INCIDENT,
    "status": _list(_object(texts="array site status status_reason")),
    "list_maintenance": _list(_MAINTENANCE),
    **dict.fromkeys(("declare_maintenance", "finish_maintenance", "withdraw_maintenance"), _MAINTENANCE),
    "acknowledge_incident": _INCIDENT,
    "silence_incident": _INCIDENT,
    "alerts": _list(_ALERT),
    "acknowledge": _ALERT,
    "silence": _ALERT,
    "notifications_set_aside": _list(
        _object(texts="route recipient refused incident status title reason", retried=_BOOLEAN)
    ),
    "retry_set_aside": _object("queued outdated"),
    "discard_set_aside": _object("discarded"),
    "rejects": _list(_object("count", "received reason device quantity detail payload")),
}
_RESULTS["total_kpi"] = _list(
    _object("arrays arrays_with_data arrays_with_budget", **_RESULTS["kpi"]["items"]["properties"])
)


def _json(schema: Schema) -> Schema:
    return {"content": {"application/json": {"schema": schema}}}


def _responses(description: str, schema: Schema) -> Schema:
    failure = {"description": "The cause of a failure. After 429 or 503, try again"} | _json(_object(texts="error"))
    return {"200": {"description": description} | _json(schema), "default": failure}


def _operation(endpoint: Endpoint) -> Schema:
    name, summary = endpoint.report.__name__, endpoint.report.__doc__
    parameters = [{"name": "id", "in": "path", "required": True, "schema": _TEXT}] if "{id" in endpoint.path else []
    for parameter in endpoint.parameters:
        description, schema = _PARAMETERS[parameter]
        parameters.append({"name": parameter, "in": "query", "description": description, "schema": schema})
    role = {"description": f"It needs the role `{endpoint.need}`, or one above it."}
    responses = _responses("The result", _RESULTS.get(name) or _RESULTS[name.removeprefix("total_")])
    name = name.replace("total_", endpoint.path.split("/")[1].removesuffix("s") + "_")
    return {"operationId": name, "summary": summary, "parameters": parameters, "responses": responses} | role


def describe(endpoints: list[Endpoint]) -> Schema:
    """Return the OpenAPI document for these endpoints, for posting readings and for the health check."""
    reading = _object(" ".join(ARRAY_QUANTITIES), device=_TEXT, time={"type": ["string", "number"]})
    counts = _object("accepted rejected dropped_values", reasons={"type": "object"}, examples={"type": "object"})
    post = {
        "operationId": "post_readings",
        "summary": "Store readings. JSON lines, lists of values, Telegraf's JSON and line protocol are accepted too",
        "description": "It needs the role `ingest` or `admin`.",
        "requestBody": {"required": True} | _json({"anyOf": [reading, _list(reading)]}),
        "responses": _responses("The accepted readings are durable", counts),
    }
    healthy = _responses("The service is healthy", _object(texts="status"))
    health = {"operationId": "health", "security": [], "responses": healthy}
    paths: Schema = {}
    for one in endpoints:
        paths.setdefault("/api/v1" + re.sub(r":[^}]+", "", one.path), {})[one.method.lower()] = _operation(one)
    description = "Ratios are fractions, and a negative rate is a loss. Later releases may add fields."
    return {
        "openapi": "3.1.0",
        "info": {"title": "pvwatch", "version": __version__, "description": description},
        "paths": {"/api/v1/readings": {"post": post}, **paths, "/healthz": {"get": health}},
        "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}, {}],
    }
