"""Other ways to read the topic. Each runs as a process of its own, and prints its messages per CPU second.

python -m benchmarks.peers NAME BOOTSTRAP TOPIC COUNT
"""

import asyncio
import os
import sys
import time
from datetime import datetime, timedelta
from tempfile import TemporaryDirectory
from typing import Any


class Meter:
    """Starts at the first message, so that starting up costs no peer anything."""

    def __init__(self, wanted: int) -> None:
        self._wanted, self._counted, self._began_s = wanted, 0, 0.0

    def count(self, messages: int = 1) -> None:
        if not self._began_s:
            self._began_s = time.process_time()
            return
        self._counted += messages
        if self._counted >= self._wanted:
            print(self._counted / (time.process_time() - self._began_s), flush=True)
            os._exit(0)


async def faust_counting(bootstrap: str, topic: str, meter: Meter, folder: str) -> None:
    import faust

    options = {"web_enabled": False, "topic_allow_declare": False, "topic_disable_leader": True}
    app = faust.App("faust", broker=f"kafka://{bootstrap}", datadir=folder, loop=asyncio.get_running_loop(), **options)

    @app.agent(app.topic(topic, key_serializer="raw"))
    async def count(stream: Any) -> None:
        async for _ in stream:
            meter.count()

    await app.start()
    await asyncio.Event().wait()


async def quix_windows(bootstrap: str, topic: str, meter: Meter, folder: str) -> None:
    from quixstreams import Application
    from quixstreams.dataframe.windows import Mean

    def event_time_ms(value: Any, *_: Any) -> int:
        return int(datetime.fromisoformat(value["time"]).timestamp() * 1000)

    app = Application(bootstrap, consumer_group="quix", auto_offset_reset="earliest", state_dir=folder, loglevel=None)
    frame = app.dataframe(app.topic(topic, timestamp_extractor=event_time_ms)).update(lambda _: meter.count())
    frame.tumbling_window(timedelta(minutes=1)).agg(p_dc=Mean("p_dc")).final()
    app.run()


async def aiokafka_decoding(bootstrap: str, topic: str, meter: Meter, _folder: str) -> None:
    import msgspec
    from aiokafka import AIOKafkaConsumer

    decode = msgspec.json.Decoder().decode
    async with AIOKafkaConsumer(topic, bootstrap_servers=bootstrap, auto_offset_reset="earliest") as consumer:
        while True:
            for messages in (await consumer.getmany(timeout_ms=500)).values():
                meter.count(len([decode(message.value) for message in messages]))


PEERS = {"faust": faust_counting, "quix": quix_windows, "aiokafka": aiokafka_decoding}

if __name__ == "__main__":
    name, bootstrap, topic, count = sys.argv[1:]
    with TemporaryDirectory(dir=".") as scratch:
        asyncio.run(PEERS[name](bootstrap, topic, Meter(int(count)), scratch))
