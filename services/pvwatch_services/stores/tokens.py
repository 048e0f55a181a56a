"""Add, read and revoke the named access tokens. Only hashes of their secrets are stored."""

import hashlib
import hmac
import secrets
import time
from collections.abc import Sequence
from typing import Literal, Self

import msgspec

from pvwatch._util.errors import NotFoundError, PvwatchError, nearest
from pvwatch_services.stores.base import Store
from pvwatch_services.stores.schema import TOKEN

Role = Literal["ingest", "viewer", "operator", "admin"]
SECRET_PREFIX = "pvw_"
_SECRET_BYTES = 32  # Too many to guess, so a fast hash is as safe as a slow one.
_MOST_NAME_CHARS = 64


class Token(msgspec.Struct, frozen=True):
    name: str
    role: Role
    sites: tuple[str, ...] = ()  # Empty for every site.
    secret_hash: str = ""
    session_hash: str = ""
    created_s: int = 0
    revoked_s: int = 0

    @classmethod
    def of_secret(cls, secret: str, name: str, role: Role, sites: tuple[str, ...] = ()) -> Self:
        return cls(name, role, sites, hashed(secret), hashed(session_key(secret)), int(time.time()))


def hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def session_key(secret: str) -> str:
    """Returns what a browser keeps instead of the secret. It reveals no secret, and the store does not reveal it."""
    return hmac.new(secret.encode(errors="replace"), b"session", "sha256").hexdigest()


def new_secret() -> str:
    return SECRET_PREFIX + secrets.token_urlsafe(_SECRET_BYTES)


def read_tokens(store: Store) -> list[Token]:
    """Returns all tokens in the order of their names, including the revoked ones."""
    rows = store.read(TOKEN).to_pylist()
    return [msgspec.convert(row | {"sites": msgspec.json.decode(row["sites"])}, Token) for row in rows]


def add_token(store: Store, name: str, role: Role, sites: Sequence[str] = ()) -> str:
    """Store a new token, and return its secret. It takes the place of a revoked token of the same name."""
    if not (0 < len(name) <= _MOST_NAME_CHARS and name.isprintable() and name == name.strip()) or "\\" in name:
        rule = f"1 to {_MOST_NAME_CHARS} printable characters, with no backslash or outer spaces"
        raise PvwatchError(f"a token's name must be {rule}")
    known = {site.id for site in store.fleet.config.sites}
    if unknown := [site for site in sites if site not in known]:
        raise NotFoundError(f"unknown site {unknown[0]!r}; did you mean {nearest(unknown[0], known)!r}?")
    secret = new_secret()
    with store.transaction():
        if any(one.name == name and not one.revoked_s for one in read_tokens(store)):
            raise PvwatchError(f"there is already a token {name!r}: choose another name, or revoke that one first")
        _write(store, Token.of_secret(secret, name, role, tuple(sorted(set(sites)))))
    return secret


def revoke_token(store: Store, name: str) -> None:
    """The token's row is kept, so that the service stays closed when its last token is revoked."""
    with store.transaction():
        tokens = {one.name: one for one in read_tokens(store)}
        if name not in tokens:
            hint = f"did you mean {nearest(name, tokens)!r}?" if tokens else f"{store.description} has no tokens"
            raise NotFoundError(f"unknown token {name!r}; {hint}")
        _write(store, msgspec.structs.replace(tokens[name], revoked_s=tokens[name].revoked_s or int(time.time())))


def _write(store: Store, token: Token) -> None:
    row = msgspec.structs.asdict(token) | {"time_ns": 0, "sites": msgspec.json.encode(token.sites).decode()}
    store.write(TOKEN, TOKEN.of_rows([row]))
