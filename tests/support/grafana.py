"""Grafana's part in a query: fill in the variables and the range, and ask the data source."""

import json
import re
from pathlib import Path
from urllib.parse import urlencode

from tests.support.harness import http

FOLDER = Path(__file__).parents[2] / "deploy/grafana/dashboards"
DASHBOARDS = {path.stem.removeprefix("pvwatch-"): json.loads(path.read_text()) for path in sorted(FOLDER.iterdir())}
_SECONDS = {"h": 3600, "d": 86400, "y": 365 * 86400}


def panels(dashboard, source):
    return [panel for panel in dashboard["panels"] if panel.get("datasource", {}).get("type") == source]


class View:
    """A dashboard as it opens at `now_s`. Variables that are not `chosen` take their default."""

    def __init__(self, name, influx_url, database, now_s, **chosen):
        self.dashboard, self._url, self._database, self._now_s = DASHBOARDS[name], influx_url, database, now_s
        self.options, self._values = {}, {}
        for variable in self.dashboard["templating"]["list"]:
            if variable["type"] == "custom":
                options = variable["query"].split(",")
            elif variable["type"] == "query" and variable["datasource"]["type"] == "influxdb":
                found = {str(list(row.values())[-1]) for row in self.rows(variable["query"])}
                options = sorted(found, reverse=variable["sort"] == 2)
            else:
                continue
            key = variable["name"]
            assert options, f"{name}: the variable {key} is empty"
            assert chosen.get(key, options[0]) in options
            self.options[key] = options
            self._values[key] = (
                [chosen[key]] if key in chosen else options if variable.get("includeAll") else options[:1]
            )

    def rows(self, query, since=None, shift=None):
        since = since or self.dashboard["time"]["from"].removeprefix("now-")
        span_s = int(since[:-1]) * _SECONDS[since[-1]]
        end_s = self._now_s - (int(shift[:-1]) * _SECONDS[shift[-1]] if shift else 0)
        known = {
            "$timeFilter": f"time >= {end_s - span_s}000ms and time <= {end_s}000ms",
            "$__interval": f"{max(span_s // 1000, 60)}s",
            "${__to}": f"{self._now_s}000",
        }
        for key, values in self._values.items():
            escaped = "|".join(re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value) for value in values)
            known |= {f"${{{key}}}": values[0], f"${{{key}:regex}}": f"({escaped})" if len(values) > 1 else escaped}
        statement = re.sub(r"\$\{[\w:]+\}|\$\w+", lambda found: known[found[0]], query)
        form = urlencode({"db": self._database, "epoch": "ms", "q": statement}).encode()
        status, answer, _ = http(f"{self._url}/query", form)
        assert status == 200, (statement, answer)
        (result,) = answer["results"]
        assert "error" not in result, (statement, result)
        return [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for series in result.get("series", [])
            for values in series["values"]
        ]

    def panel(self, title):
        """The rows of each of its targets."""
        (panel,) = (one for one in panels(self.dashboard, "influxdb") if one["title"] == title)
        return [
            self.rows(target["query"], panel.get("timeFrom"), panel.get("timeShift")) for target in panel["targets"]
        ]

    def annotations(self):
        """Grafana finds a column by its full name, which begins with the measurement."""
        found = {}
        for one in self.dashboard["annotations"]["list"]:
            target = one["target"]
            measurement = re.search(r'FROM "(\w+)"', target["query"])[1]
            roles = {target[f"{role}Column"]: role for role in ("text", "tags", "timeEnd")}
            found[one["name"]] = [
                {"time": row["time"]} | {roles.get(f"{measurement}.{column}"): value for column, value in row.items()}
                for row in self.rows(target["query"])
            ]
        return found


def ask_prometheus(url, path, parameters):
    status, answer, _ = http(f"{url}/api/v1/{path}?{urlencode(parameters)}")
    assert status == 200, (parameters, answer)
    return answer["data"]


def prometheus_panels_without_numbers(url, job):
    lacking = []
    for panel in (panel for dashboard in DASHBOARDS.values() for panel in panels(dashboard, "prometheus")):
        for target in panel["targets"]:
            query = target["expr"].replace("$job", job).replace("$__rate_interval", "5m")
            found = ask_prometheus(url, "query", {"query": query})["result"]
            in_legend = set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"]))
            if not any(one["value"][1] != "NaN" and in_legend <= one["metric"].keys() for one in found):
                lacking.append((panel["title"], query))
    return lacking
