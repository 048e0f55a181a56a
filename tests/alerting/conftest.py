import json
import math
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.conftest import start_server
from tests.servers.launch import Alertmanager, free_port


class Receiver:
    def __init__(self):
        self.port, self.received, self.headers, self.status, self._server = free_port(), [], [], 200, None
        self.url = f"http://127.0.0.1:{self.port}/hook"
        self.paths, self.answer_headers, self.most_bytes = [], {}, math.inf

    def start(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                status = receiver.status if int(self.headers["Content-Length"]) <= receiver.most_bytes else 413
                receiver.paths.append(self.path)
                if status == 200:
                    receiver.headers.append(self.headers)
                    receiver.received.append(body)
                self.send_response(status)
                for header in receiver.answer_headers.items():
                    self.send_header(*header)
                self.end_headers()
                self.wfile.write(b'{"requestId": "1"}')  # As Opsgenie answers.

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()

    def statuses(self):
        return [notification["status"] for notification in self.received]


@pytest.fixture
def receiver():
    made = Receiver()
    yield made
    made.stop()


@pytest.fixture
def alertmanager(tmp_path_factory, receiver):
    yield from start_server(Alertmanager, tmp_path_factory.mktemp("alertmanager"), receiver_url=receiver.start().url)
