"""Connect to the MQTT broker."""

import os
import re
import secrets
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiomqtt

from pvwatch._util.errors import PvwatchError
from pvwatch.plant.intake import Mqtt
from pvwatch_services.runtime.health import UnavailableError

PASSWORD_VARIABLE = "PVWATCH_MQTT_PASSWORD"
KEY_PASSWORD_VARIABLE = "PVWATCH_MQTT_KEY_PASSWORD"
_KEEPALIVE_S = 20


class Broker:
    def __init__(self, settings: Mqtt) -> None:
        self.settings, self._port = settings, settings.port or (8883 if settings.tls else 1883)
        self.description = f"MQTT at {settings.host}:{self._port}"
        self._tls = _tls_context(settings) if settings.tls else None

    @asynccontextmanager
    async def session(self, persistent: bool, id_suffix: str = "") -> AsyncIterator[aiomqtt.Client]:
        """Connect a client. The broker keeps a `persistent` session, and queues its messages, while it is offline."""
        settings = self.settings
        client = aiomqtt.Client(
            settings.host,
            self._port,
            username=settings.username,
            password=os.environ.get(PASSWORD_VARIABLE),
            identifier=settings.client_id + id_suffix,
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
            raise UnavailableError(f"{self.description}: {error}{self._hint(str(error))}") from None

    def _hint(self, error: str) -> str:
        if "authorized" in error:
            return f"; check mqtt.username and {PASSWORD_VARIABLE}"
        # In TLS 1.3, a broker that refuses a client's certificate just hangs up after the handshake.
        if self._tls and re.search(r"timed out|alert|EOF|reset", error):
            return "; if the broker requires a client certificate, check mqtt.tls_cert_file"
        return ""

    async def check(self) -> None:
        async with self.session(persistent=False, id_suffix=f"-{secrets.token_hex(4)}"):
            pass


def _tls_context(settings: Mqtt) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca_file)
    except OSError as error:
        raise PvwatchError(f"cannot load {settings.tls_ca_file}: {error.strerror}") from None
    if settings.tls_cert_file:
        files = " and ".join(filter(None, (settings.tls_cert_file, settings.tls_key_file)))
        try:
            # Without a password, even an empty one, OpenSSL would ask for it at the terminal.
            password = os.environ.get(KEY_PASSWORD_VARIABLE, "")
            context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file, password)
        except ssl.SSLError:
            remedy = f"give a certificate and its own key as PEM, and any password in {KEY_PASSWORD_VARIABLE}"
            raise PvwatchError(f"cannot load {files}: {remedy}") from None
        except OSError as error:
            raise PvwatchError(f"cannot load {files}: {error.strerror}") from None
    return context


def acknowledge(client: aiomqtt.Client, message: aiomqtt.Message) -> None:
    """Acknowledge a message. If its connection has ended this does nothing, and the broker sends it again."""
    client._client.ack(message.mid, message.qos)
