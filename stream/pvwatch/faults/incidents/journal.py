"""An incident's journal. It is only ever added to, and the verdict, the assignee and the rest are read from it."""

from collections.abc import Iterable
from typing import Literal, get_args

from msgspec import Struct

from pvwatch._util.columns import Row

Verdict = Literal["confirmed", "false", "excused"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
Action = Literal["note", "acknowledge", "silence", "verdict", "assign", "inherit"]


class Seen(Struct, frozen=True):
    """An incident as it stood when an entry was written."""

    arrays: list[str]
    kind: str
    severity: str
    start_s: int
    last_s: int
    part: str  # The sensor or input at fault, or nothing.
    stake: float | None


class Entry(Struct, frozen=True, kw_only=True):
    id: str  # A copy in another incident's journal has the same.
    origin: str  # The incident for which it was written.
    time_us: int  # 0 if an earlier release did not record it.
    who: str | None
    action: Action
    value: str = ""  # The verdict, the assignee, or the end of the silence in epoch seconds. Empty withdraws it.
    text: str
    seen: Seen | None = None

    @property
    def time_s(self) -> int:
        return self.time_us // 10**6


def summarise(entries: Iterable[Entry]) -> Row:
    """Return the entries in order, as `journal`, and what the latest of each kind says."""
    journal = sorted(entries, key=lambda one: (one.time_us, one.id))
    latest = {one.action: one for one in journal}
    values = {action: one.value for action, one in latest.items()}
    acknowledged, verdict = latest.get("acknowledge"), values.get("verdict") or None
    return {
        "journal": journal,
        "acknowledged_s": acknowledged and acknowledged.time_s,
        "acknowledged_by": acknowledged and acknowledged.who,
        "silenced_until_s": int(values.get("silence") or 0),
        "note": _note(journal),
        "verdict": verdict,
        "judged": latest["verdict"].seen if verdict else None,
        "assignee": values.get("assign") or None,
    }


def _note(journal: list[Entry]) -> str:
    """Return the latest note. Of incidents that have merged since, it is the latest of each."""
    notes, has_merged = dict[str, str](), False
    for entry in journal:
        has_merged |= entry.action == "inherit"
        if entry.action == "note":
            notes = {entry.origin: entry.text} if has_merged else notes | {entry.origin: entry.text}
            has_merged = False
    return "; ".join(dict.fromkeys(notes.values()))
