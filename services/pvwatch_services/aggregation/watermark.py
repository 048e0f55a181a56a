"""Tell up to which time the readings that were sent are in the stored windows, and not only in the records."""

from collections import deque


class Watermark:
    """Windows that are seconds stale lack hours of readings if a backlog was stored in those seconds."""

    def __init__(self) -> None:
        self._history = deque[tuple[float, float]]()  # Each time that it was asked, and what was stored by then.

    def aggregated_until_s(self, now_s: float, stored_until_s: float, staleness_s: float) -> float:
        """Returns what `stored_until_s` was when the stalest window was last current."""
        history, current_at_s = self._history, now_s - staleness_s
        history.append((now_s, stored_until_s))
        while len(history) > 1 and history[1][0] <= current_at_s:
            history.popleft()
        return min(history[0][1], current_at_s)
