"""Render the HTML templates. Their scripts and styles come from installed packages, so no page needs the internet."""

from datetime import datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from pvwatch import __version__
from pvwatch.faults.wording import kind_in_words
from pvwatch_services.reports import references


def static_files() -> dict[str, Path]:
    plotly = find_spec("plotly")
    assert plotly is not None
    own = {path.name: path for path in Path(__file__).with_name("static").iterdir()}
    return own | {"plotly.min.js": Path(plotly.origin or "").with_name("package_data") / "plotly.min.js"}


def _number(value: float | None, spec: str) -> str:
    return "\N{EN DASH}" if value is None else format(value, spec)


def _age(seconds: float | None) -> str:
    if seconds is None:
        return "never"
    for unit, length_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds // length_s:,.0f} {unit} ago"
    return "now"


def _date_time(text: str) -> str:
    time = datetime.fromisoformat(text)
    return f"{time.day} {time:%b %Y, %H:%M}"


def _sentence(row: dict[str, Any]) -> str:
    """Return a summary as a sentence. An alert's is shown beside its array, and so loses the array's id in front."""
    if "array" not in row:
        return f"{row['summary']}."
    text: str = row["summary"].removeprefix(f"{row['array']}: ")
    return f"{text[:1].upper()}{text[1:]}."


@cache
def _environment(package: str) -> Environment:
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader(__package__)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "age": _age, "date_time": _date_time, "sentence": _sentence}
    environment.filters |= {"path_segment": lambda text: quote(text, safe=""), "words": kind_in_words}
    environment.filters["reference"] = lambda name: references.NAMES.get(name, "\N{EN DASH}")
    environment.globals |= {
        "version": __version__,
        "needs_credit": False,
        "query": lambda values: urlencode({name: value for name, value in values.items() if value}),
        "static_text": lambda name: static_files()[name].read_text(),
    }
    return environment


def render(template: str, package: str = __package__, /, **values: Any) -> str:
    """Render a template of `package`, which can extend and import the templates of this package."""
    return _environment(package).get_template(f"{template}.html").render(**values)
