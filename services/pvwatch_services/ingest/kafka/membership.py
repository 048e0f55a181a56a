"""Keep Faust's consumer in its group, and show in /healthz when it is not.

aiokafka hands an error of the group to the consumer's next poll, and does nothing until then. Faust fetches past that
poll, so a processor would stay out of its group for good, without a word.
"""

from contextlib import suppress
from typing import Any

from aiokafka.errors import KafkaError

from pvwatch._util.errors import PvwatchError
from pvwatch_services.runtime.health import Health

# After this long without a fetch, aiokafka leaves the group until the next one, but Faust fetches only as a member.
# A processor fetches nothing while the store is down or it has no partition, so the limit must never be reached.
MAX_POLL_INTERVAL_S = 100 * 365 * 86_400
CHECK_INTERVAL_S = 0.5
_LONGEST_REBALANCE_S = 90  # Kafka waits 30 s for a slow member, and one rebalance can follow another.


class Membership:
    def __init__(self, app: Any, health: Health) -> None:
        self._app, self._health, self._rebalancing_s = app, health, 0.0

    def check(self) -> None:
        # Count checks and not the clock's seconds, to leave out time spent frozen.
        self._rebalancing_s = self._rebalancing_s + CHECK_INTERVAL_S if self._app.rebalancing else 0
        problem = None
        if self._rebalancing_s > _LONGEST_REBALANCE_S:
            problem = f"a rebalance has lasted over {_LONGEST_REBALANCE_S} s"
        thread = self._app.consumer._thread  # There is no public way.
        if coordinator := thread._consumer and thread._consumer._coordinator:
            if coordinator._coordination_task.done() and not thread.should_stop:
                raise PvwatchError(f"the Kafka client has given up on its group: {coordinator._coordination_task!r}")
            if error := coordinator._pending_exception:
                problem = f"Kafka answered {error!r}"
                thread.thread_loop.call_soon_threadsafe(_join_again, coordinator)
        self._health.report("processor group", problem)


def _join_again(coordinator: Any) -> None:
    with suppress(KafkaError):
        coordinator.check_errors()
