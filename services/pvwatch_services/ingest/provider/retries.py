"""Decide when a failed request to the provider may be tried again. A restart, which may mend it, tries at once."""

from collections import Counter

from pvwatch_services.ingest.provider.open_meteo import ProviderError

_FIRST_WAIT_S, _LONGEST_WAIT_S = 10, 3600
_REFUSED_WAIT_S = 3600  # A refusal does not mend by retrying.
_FAILURES_OF_ALL = 3  # If this many requests in a row fail, the cause is not one sensor's.
_Subject = str | tuple[int, str]  # An address, or a sensor's number and a kind of request.


class Retries:
    def __init__(self) -> None:
        self._failures, self._until_s = Counter[_Subject](), dict[_Subject, int]()

    def allows(self, address: str, sensor: int, kind: str, now_s: int) -> bool:
        return now_s >= max(self._until_s.get(address, 0), self._until_s.get((sensor, kind), 0))

    def hold(self, address: str, until_s: int) -> None:
        self._until_s[address] = until_s

    def succeeded(self, address: str, sensor: int, kind: str) -> None:
        del self._failures[address], self._failures[sensor, kind]

    def failed(self, address: str, sensor: int, kind: str, error: ProviderError, now_s: int) -> bool:
        """Double the wait for this request. Returns whether all requests to the address must wait too."""
        self._failures.update([address, (sensor, kind)])
        is_general = error.reason in ("away", "limited") or self._failures[address] >= _FAILURES_OF_ALL
        self._until_s[sensor, kind] = now_s + (
            _REFUSED_WAIT_S if error.reason == "refused" else _wait_s(self._failures[sensor, kind])
        )
        if is_general:
            self._until_s[address] = now_s + _wait_s(self._failures[address])
        return is_general


def _wait_s(failures: int) -> int:
    return min(_FIRST_WAIT_S << min(failures - 1, 16), _LONGEST_WAIT_S)
