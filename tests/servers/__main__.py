"""`make servers`: run Kafka and InfluxDB until Ctrl-C."""

import signal
import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.servers.launch import Influx, Kafka
from tests.servers.obtain import Unavailable

signal.signal(signal.SIGTERM, signal.default_int_handler)
print("Starting Kafka and InfluxDB; the first run downloads them.", file=sys.stderr)
try:
    with (
        suppress(KeyboardInterrupt),
        TemporaryDirectory() as folder_a,
        TemporaryDirectory() as folder_b,
        Kafka(Path(folder_a)) as kafka,
        Influx(Path(folder_b)) as influx,
    ):
        print("Put this in pvwatch.toml. Ctrl-C stops both servers and deletes their data.\n", file=sys.stderr)
        print(f'[kafka]\nbootstrap = "{kafka.bootstrap}"\n\n[influxdb]\nurl = "{influx.url}"', flush=True)
        signal.pause()
except Unavailable as error:
    sys.exit(f"Cannot start the servers: {error}")
