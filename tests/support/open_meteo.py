"""A stand-in for Open-Meteo on loopback, which follows its published behaviour. It shares no code with the product."""

import json
import math
import threading
import time
from contextlib import suppress
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from tests.support.plants import plant

HOUR_S, DAY_S = 3600, 86_400
ARCHIVE_LATE_S = 5 * DAY_S


def radiation(end_s):
    """The mean of the hour before `end_s`, in Colorado. No two days in a row are alike."""
    solar_h = (end_s / HOUR_S - 7.5) % 24
    return round(max(math.cos((solar_h - 12) * math.pi / 14), 0) * (400 + end_s // DAY_S % 7 * 9))


def temperature(time_s):
    return float(time_s // HOUR_S % 24)


class OpenMeteo:
    def __init__(self):
        self.clock_s = time.time
        self.requests = []  # Each one's parameters, with its `path`, its `time_s` and the `calls` that it counts as.
        self.radiation = lambda path, end_s: radiation(end_s)
        self.answer = None  # A status, a body and headers, in place of the weather.
        self.is_hanging = False
        self._closing = threading.Event()
        respond = self._respond

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, body, headers = respond(self.path)
                with suppress(ConnectionError):
                    self.send_response(status)
                    for name, value in ({"Content-Length": len(body)} | headers).items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def plant(self, number="", sensor="", **options):
        """A site whose array `roof` is level, and takes its weather from `met`, which is fetched from this server."""
        keys = f'provider = "open-meteo"\nurl = "{self.url}"\n{sensor}'
        text = plant("tilt = 0\nazimuth = 180", keys, site=f"site{number}", array_id=f"roof{number}", **options)
        return text.replace('"met"', f'"met{number}"')

    def _respond(self, target):
        path, query, now_s = urlsplit(target).path, dict(parse_qsl(urlsplit(target).query)), int(self.clock_s())
        today = now_s // DAY_S
        if path == "/v1/forecast":
            first, stop = today - int(query.get("past_days", 0)), today + int(query.get("forecast_days", 7))
        elif path == "/v1/archive":
            first, last = ((date.fromisoformat(query[n]) - date(1970, 1, 1)).days for n in ("start_date", "end_date"))
            stop = last + 1
        else:
            return refusal("Not Found", 404)
        self.requests.append(query | {"path": path, "time_s": now_s, "calls": max((stop - first) / 14, 1)})
        if self.is_hanging:
            self._closing.wait(60)
        if self.answer:
            return self.answer
        if query.get("timeformat") != "unixtime" or (path == "/v1/archive" and stop > today + 1):
            return refusal("a parameter is out of the allowed range")
        wind_unit, wind = ("m/s", 2.5) if query.get("wind_speed_unit") == "ms" else ("km/h", 9.0)
        variables = {
            "shortwave_radiation": ("W/m²", lambda time_s: self.radiation(path, time_s)),
            "temperature_2m": ("°C", temperature),
            "wind_speed_10m": (wind_unit, lambda _: wind),
        }
        times_s = range(first * DAY_S, stop * DAY_S, HOUR_S)
        known_until_s = now_s - ARCHIVE_LATE_S if path == "/v1/archive" else math.inf
        hourly, units = {"time": list(times_s)}, {"time": "unixtime"}
        for name in query["hourly"].split(","):
            units[name], value_at = variables[name]
            hourly[name] = [value_at(time_s) if time_s <= known_until_s else None for time_s in times_s]
        return 200, json.dumps({"utc_offset_seconds": 0, "hourly_units": units, "hourly": hourly}).encode(), {}


def refusal(reason, status=400, headers=None):
    return status, json.dumps({"error": True, "reason": reason}).encode(), headers or {}


def power(first_s, days, device="roof"):
    """A message with the hourly power of a level 1 kW array, at a PR of 0.8 under this server's radiation."""
    times_s = range(first_s, first_s + int(days * DAY_S), HOUR_S)
    return {"device": device, "time": list(times_s), "p_ac": [0.8 * radiation(one + HOUR_S) for one in times_s]}
