"""The routes that download the owner's report."""

from urllib.parse import quote

from aiohttp import web

from pvwatch_services.alerting.notify.report_message import PDF_TYPE
from pvwatch_services.reports import document
from pvwatch_services.reports.wording import file_name
from pvwatch_services.web.query import Query

PATHS = tuple(f"/{kind}/{{id:[^/]+}}/report" for kind in ("arrays", "sites", "portfolios"))


def download(request: web.Request) -> web.Response:
    query = Query(request)
    ending, subject = query.choice("format", ("html", "pdf")) or "html", query.subject()
    name = quote(file_name(subject.id, f"report.{ending}"))
    headers = {"Content-Disposition": f"attachment; filename=\"report.{ending}\"; filename*=UTF-8''{name}"}
    if ending == "pdf":
        pdf = document.pdf_report(query.reports, subject, query.dates())
        return web.Response(body=pdf, content_type=PDF_TYPE, headers=headers)
    text = document.report(query.reports, subject, query.dates())
    return web.Response(text=text, content_type="text/html", headers=headers)
