"""What every detector returns."""

from hashlib import sha256

from msgspec import Struct


class Alert(Struct, frozen=True):
    array: str
    kind: str
    severity: str
    start_s: int
    end_s: int | None
    lost_kwh: float | None
    summary: str

    @property
    def id(self) -> str:
        """The same for as long as the fault lasts, in whichever process finds it."""
        return sha256(f"{self.array}\n{self.kind}\n{self.start_s}".encode()).hexdigest()[:12]
