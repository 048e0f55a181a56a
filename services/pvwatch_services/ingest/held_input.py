"""Keep what came from unknown devices for a while, and deliver it if a reload of the configuration adds them.

Processes see a new file at different moments. Kafka and MQTT cannot tell a sender that it was early, so without this
a new site's first readings would be refused by whichever process is last.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pvwatch.ingest.messages.decoder import MessageDecoder
from pvwatch.plant.fleet import Fleet
from pvwatch.timeseries.blocks import readings_in
from pvwatch.timeseries.readings import Batch, Readings, Reject
from pvwatch_services.ingest import Deliver

log = logging.getLogger(__name__)
_KEPT_S = 15 * 60  # Kubernetes takes a minute or two to update a mounted file, and a rollout by hand takes longer.
_MOST_BYTES = 64 << 20
_BYTES_PER_MESSAGE = 50  # The memory that a message takes apart from its content.


def lacks_a_device(rejects: Sequence[Reject]) -> bool:
    """Returns whether input was refused that a configuration with more devices might accept."""
    return any(reject.reason in ("unknown_device", "missing_device") for reject in rejects)


@dataclass
class _Held:
    read: Callable[[Fleet, MessageDecoder], Readings]
    size_bytes: int
    known: Mapping[str, int]  # The devices whose readings in it have been delivered.
    until_s: float


class HeldInput:
    def __init__(self) -> None:
        self._held: deque[_Held] = deque()
        self._bytes = 0

    def keep_messages(self, messages: list[bytes], received_ns: int, fleet: Fleet) -> None:
        size_bytes = sum(map(len, messages)) + _BYTES_PER_MESSAGE * len(messages)
        self._keep(lambda _, decoder: decoder.decode(messages, received_ns).readings, size_bytes, fleet)

    def keep_block(self, block: bytes, fleet: Fleet) -> None:
        self._keep(lambda new_fleet, _: readings_in(block, new_fleet), len(block), fleet)

    def _keep(self, read: Callable[[Fleet, MessageDecoder], Readings], size_bytes: int, fleet: Fleet) -> None:
        self._held.append(_Held(read, size_bytes, fleet.numbers, time.monotonic() + _KEPT_S))
        self._bytes += size_bytes
        self._drop_oldest()

    def holds_any(self) -> bool:
        return bool(self._held)

    def _drop_oldest(self) -> None:
        while self._held and (self._bytes > _MOST_BYTES or self._held[0].until_s < time.monotonic()):
            self._bytes -= self._held.popleft().size_bytes

    async def deliver_added(
        self, fleet: Fleet, decoder: MessageDecoder, deliver: Deliver, stopping: asyncio.Event
    ) -> None:
        """Deliver the held readings of the devices that the fleet has gained. After a failure, call it again."""
        self._drop_oldest()
        known, added, count = None, list[int](), 0
        for held in [one for one in self._held if one.known is not fleet.numbers]:
            if stopping.is_set():
                break
            if held.known is not known:
                known, added = held.known, [fleet.numbers[name] for name in fleet.numbers.keys() - held.known.keys()]
            if added:
                readings = await asyncio.to_thread(held.read, fleet, decoder)
                if len(readings := readings.take(np.isin(readings.device, added))):
                    await deliver(Batch(readings, []))
                    count += len(readings)
            held.known = fleet.numbers
        if count:
            log.info("accepted %d readings that came before their devices were in the configuration", count)
