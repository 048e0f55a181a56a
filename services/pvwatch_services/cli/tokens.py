"""`pvwatch token`: add, list and revoke the access tokens."""

from typing import Annotated, Literal

import typer

from pvwatch_services.cli.columns import columns
from pvwatch_services.cli.help import Command, Group
from pvwatch_services.cli.options import NO_SITES, Paths, Wide, with_shared_options
from pvwatch_services.cli.output import Output, note

Name = Annotated[str, typer.Argument(metavar="NAME", help="The name of its holder, which the journal shows.")]


def commands() -> typer.Typer:
    app = typer.Typer(cls=Group, name="token", help="Add, list and revoke access tokens.", no_args_is_help=True)
    for name, command in (("add", _add), ("list", _list), ("revoke", _revoke)):
        app.command(name, cls=Command)(with_shared_options(command))
    return app


def _add(
    paths: Paths,
    name: Name,
    role: Annotated[
        Literal["ingest", "viewer", "operator", "admin"],
        typer.Option(metavar="ROLE", help="ingest posts readings, viewer reads, operator also acts, admin does all."),
    ],
    site: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Limit it to this site; repeatable.", show_default="all")
    ] = None,
) -> None:
    """Add a token, and print it. It cannot be shown again."""
    from pvwatch_services.stores.tokens import add_token, read_tokens

    with paths.store(create=True, about=[(one, ["site"]) for one in site or ()]) as store:
        is_first = not read_tokens(store)
        print(add_token(store, name, role, site or ()), flush=True)
    note(f"Added the token {name!r} to {store.description}. Copy it now, because it cannot be shown again.")
    if is_first:
        note("From now on, every logger, browser and Prometheus needs a token.")


def _list(
    paths: Paths,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    with_revoked: Annotated[bool, typer.Option("--revoked", help="Also list the revoked tokens.")] = False,
    wide: Wide = False,
) -> None:
    """List the tokens, without their secrets."""
    from pvwatch._util.dates import rfc3339
    from pvwatch_services.stores.tokens import read_tokens

    with paths.store(create=False, about=NO_SITES) as store:
        tokens = [one for one in read_tokens(store) if with_revoked or not one.revoked_s]
    rows = (
        {"name": one.name, "role": one.role, "sites": list(one.sites), "created": rfc3339(one.created_s, "UTC")}
        | {"revoked": rfc3339(one.revoked_s, "UTC") if one.revoked_s else None}
        for one in tokens
    )
    when_empty = "There are no valid tokens. `pvwatch token add` makes one."
    Output(as_json, as_csv, wide).rows(rows, columns("name role created revoked sites"), when_empty)


def _revoke(paths: Paths, name: Name) -> None:
    """Revoke a token, and end its browser sessions."""
    from pvwatch_services.stores.tokens import read_tokens, revoke_token

    with paths.store(create=False, about=NO_SITES) as store:
        revoke_token(store, name)
        note(f"Revoked the token {name!r}.")
        if all(one.revoked_s for one in read_tokens(store)):
            note("That was the last one. The service stays closed: add another token, or set PVWATCH_TOKEN.")
