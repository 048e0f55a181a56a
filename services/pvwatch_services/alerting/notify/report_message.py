"""A scheduled report as a route carries it: a short text, and the PDF beside it."""

from base64 import b64encode
from dataclasses import dataclass
from typing import Any

from pvwatch._util.columns import Row

PDF_TYPE = "application/pdf"


@dataclass(frozen=True)
class ReportMessage:
    id: str  # The same on every attempt, so that a receiver can drop a repeat.
    title: str
    text: str
    report: Row  # What it is about: `site`, `portfolio`, `every`, `period`, `from` and `to`.
    file_name: str
    pdf: bytes

    def as_json(self) -> Row:
        file = {"name": self.file_name, "content_type": PDF_TYPE, "base64": b64encode(self.pdf).decode()}
        said = {"id": self.id, "status": "report", "kind": "report", "severity": "info", "site": self.report["site"]}
        said |= {"title": self.title, "text": self.text, "alerts": [], "incidents": []}
        return said | {"report": self.report, "attachment": file}

    def attachment(self) -> Any:
        """Returns the PDF as Apprise takes it."""
        from apprise import AppriseAttachment
        from apprise.attachment.memory import AttachMemory

        file = AttachMemory(self.pdf, self.file_name, PDF_TYPE)  # type: ignore[no-untyped-call]
        return AppriseAttachment(file)
