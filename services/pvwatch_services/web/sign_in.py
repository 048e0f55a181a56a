"""Sign a browser in with a token, and out again."""

from aiohttp import web

from pvwatch._util.errors import PvwatchError
from pvwatch_services.web import access
from pvwatch_services.web.pages import page

_LARGEST_FORM_BYTES = 8192


def routes() -> list[web.RouteDef]:
    return [
        access.route("anyone", "POST", "/sign-in", _sign_in),
        access.route("viewer", "POST", "/sign-out", _sign_out),
    ]


def form(request: web.Request, target: str, problem: str | None = None) -> web.Response:
    """Return the page that asks for a token, and then leads to `target`."""
    return page(request, "sign_in", 401, next=target, problem=problem)


async def _sign_in(request: web.Request) -> web.Response:
    # This route needs no token, so it refuses a large body before reading it.
    if not request.content_length or request.content_length > _LARGEST_FORM_BYTES:
        raise PvwatchError("the form is too large")
    fields, gate = await request.post(), request.app[access.GATE]
    secret, target = str(fields.get("token", "")).strip(), access.local_path(str(fields.get("next", "")))
    response = web.Response(status=303, headers={"Location": target})
    await gate.wait_if_new([secret])
    if not gate.is_closed:
        return response
    if not (token := gate.token_of_secret(secret)):
        return form(request, target, "That token is not correct, or was revoked. Check it, and try again.")
    if token.role == "ingest":
        return form(request, target, "That token is a logger's, and can only post readings.")
    access.start_session(request, response, secret)
    return response


async def _sign_out(_: web.Request) -> web.Response:
    response = web.Response(status=303, headers={"Location": "/"})
    response.del_cookie(access.COOKIE)
    return response
