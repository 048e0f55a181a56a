"""Send e-mail to one recipient. Apprise reads the URL and writes the message, but hides the server's replies."""

import asyncio
import smtplib
import ssl
from contextlib import closing, suppress
from typing import Any

from pvwatch.plant.notify import Route
from pvwatch.plant.settings import Config
from pvwatch_services.alerting.notify.notification import Notification
from pvwatch_services.alerting.notify.report_message import ReportMessage
from pvwatch_services.alerting.notify.sender import TIMEOUT_S, RefusedError, RouteRefusedError, Sender
from pvwatch_services.runtime.health import UnavailableError

_NEEDS_SIGN_IN = 530
_POLICY_STATUS = " 5.7."  # Of RFC 3463: such as relaying that is denied, or a sender that is not trusted.


def mail_recipients(service: Any) -> list[str]:
    """Returns the addresses in To, Cc and Bcc, or none if To is empty."""
    to = [address for _, address in service.targets]
    return list(dict.fromkeys([*to, *sorted(service.cc | service.bcc)])) if to else []


class Mail(Sender):
    def __init__(self, route: Route, config: Config, service: Any, address: str) -> None:
        super().__init__(route, config)
        self._service, self._address, self.recipient = service, address, address

    async def send(self, notification: Notification) -> None:
        await self._send(notification.title, notification.text)

    async def send_report(self, message: ReportMessage) -> None:
        await self._send(message.title, message.text, message.attachment())

    async def _send(self, title: str, text: str, attachment: Any = None) -> None:
        try:
            await asyncio.to_thread(self._submit, title, text, attachment)
        except smtplib.SMTPRecipientsRefused as error:
            raise _failure(*error.recipients[self._address]) from None
        except smtplib.SMTPDataError as error:
            raise _failure(error.smtp_code, error.smtp_error) from None
        except smtplib.SMTPResponseException as error:  # The sign-in or the sender is refused, for every message.
            raise UnavailableError(_reply(error.smtp_code, error.smtp_error)) from None
        except (OSError, UnicodeError) as error:
            server = f"{self._service.smtp_host}:{self._service.port}"
            raise UnavailableError(f"cannot send through {server}: {error}") from None

    def _submit(self, title: str, text: str, attachment: Any) -> None:
        service, message, tls = self._service, self._message(title, text, attachment), ssl.create_default_context()
        if not service.verify_certificate:
            tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
        if service.secure_mode == "ssl":
            smtp: smtplib.SMTP = smtplib.SMTP_SSL(service.smtp_host, service.port, timeout=TIMEOUT_S, context=tls)
        else:
            smtp = smtplib.SMTP(service.smtp_host, service.port, timeout=TIMEOUT_S)
        with closing(smtp):
            if service.secure_mode == "starttls":
                smtp.starttls(context=tls)
            if service.user and service.password:
                smtp.login(service.user, service.password)
            smtp.sendmail(service.from_addr[1], [self._address], message)
            with suppress(OSError):  # The message is accepted by now, and must not be sent again.
                smtp.quit()

    def _message(self, title: str, text: str, attachment: Any) -> str:
        """Returns the message for this recipient. One in Cc or Bcc gets a copy of the first addressee's."""
        from apprise import NotifyFormat
        from apprise.exception import AppriseException

        service = self._service
        to = next((target for target in service.targets if target[1] == self._address), service.targets[0])
        shared = ("from_addr", "cc", "bcc", "reply_to", "smtp_host", "headers", "names", "pgp", "pgp_mode")
        options = {name: getattr(service, name) for name in shared} | {"notify_format": NotifyFormat.TEXT}
        try:
            return str(next(service.prepare_emails(title, text, to=[to], attach=attachment, **options)).body)
        except AppriseException as error:
            raise UnavailableError(f"apprise could not write the message: {error}") from None


def _reply(code: int, text: bytes | str) -> str:
    words = (text.decode(errors="replace") if isinstance(text, bytes) else text).split()
    return f"the mail server answered {code} {' '.join(words)}"[:300]


def _failure(code: int, text: bytes | str) -> UnavailableError:
    reply = _reply(code, text)
    if code < 500:
        return UnavailableError(reply)
    return RouteRefusedError(reply) if code == _NEEDS_SIGN_IN or _POLICY_STATUS in reply else RefusedError(reply)
