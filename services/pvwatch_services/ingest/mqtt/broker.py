"""Connect to the MQTT broker."""

import os
import secrets
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.intake import Mqtt
from pvwatch_services.runtime.health import UnavailableError

PASSWORD_VARIABLE = "PVWATCH_MQTT_PASSWORD"
_KEEPALIVE_S = 20


class Broker:
    def __init__(self, settings: Mqtt) -> None:
        self.settings, self._port = settings, settings.port or (8883 if settings.tls else 1883)
        self.description = f"MQTT at {settings.host}:{self._port}"
        try:
            self._tls = ssl.create_default_context(cafile=settings.tls_ca_file) if settings.tls else None
        except OSError as error:
            raise PvwatchError(f"cannot load {settings.tls_ca_file}: {error.strerror}") from None

    @asynccontextmanager
    async def session(self, persistent: bool) -> AsyncIterator[aiomqtt.Client]:
        """Connect a client. The broker keeps a `persistent` session, and queues its messages, while it is offline."""
        settings = self.settings
        client = aiomqtt.Client(
            settings.host,
            self._port,
            username=settings.username,
            password=os.environ.get(PASSWORD_VARIABLE),
            identifier=settings.client_id if persistent else f"{settings.client_id}-{secrets.token_hex(4)}",
            clean_session=not persistent,
            keepalive=_KEEPALIVE_S,
            tls_context=self._tls,
        )
        # aiomqtt would acknowledge a message before it is stored, and has no switch for that.
        client._client.manual_ack_set(True)
        try:
            async with client:
                yield client
        except aiomqtt.MqttError as error:
            hint = f"; check mqtt.username and {PASSWORD_VARIABLE}" * ("authorized" in str(error))
            raise UnavailableError(f"{self.description}: {error}{hint}") from None

    async def check(self) -> None:
        async with self.session(persistent=False):
            pass


def acknowledge(client: aiomqtt.Client, message: aiomqtt.Message) -> None:
    """Acknowledge a message. If its connection has ended this does nothing, and the broker sends it again."""
    client._client.ack(message.mid, message.qos)
