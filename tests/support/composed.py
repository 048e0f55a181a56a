"""docker-compose.yml without Docker: its own files and commands, with each container's address moved to loopback."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import yaml

from tests.servers.launch import free_port
from tests.support.harness import http, wait_for

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
_IMAGE = {
    word: json.loads(value)
    for word, value in re.findall(r"^(ENTRYPOINT|CMD) (.*)", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)
}


def command_of(name):
    service = SERVICES[name]
    return service.get("entrypoint") or _IMAGE["ENTRYPOINT"] + service.get("command", _IMAGE["CMD"])


class Stack(ExitStack):
    def __init__(self, folder, secrets):
        super().__init__()
        self.folder, self._secrets, self._processes = folder, secrets, {}
        self.places = {f"{name}:8050": f"127.0.0.1:{free_port()}" for name in ("pvwatch", "pvwatch-demo")}

    def moved(self, text):
        longest_first = "|".join(map(re.escape, sorted(self.places, key=len, reverse=True)))
        text = re.sub(longest_first, lambda inside: self.places[inside[0]], text)
        assert not re.search(rf"\b({'|'.join(SERVICES)}|0\.0\.0\.0):\d", text), text
        return text

    def mount(self, name):
        """Copies what the service has mounted, and returns the folder that stands for its root."""
        root = self.folder / name
        root.mkdir()
        for secret in SERVICES[name].get("secrets", []):
            (root / secret).write_text(self._secrets[COMPOSE["secrets"][secret]["environment"]])
            self.places[f"/run/secrets/{secret}"] = str(root / secret)
        for source, target, *_ in (one.split(":") for one in SERVICES[name].get("volumes", []) if one[0] == "."):
            copy = root / target.lstrip("/")
            copy.parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(ROOT / source, copy)
            for file in [*copy.glob("*.toml"), *copy.glob("*.yml")] if copy.is_dir() else [copy]:
                file.write_text(self.moved(file.read_text()))
            self.places[target] = str(copy)
        return root

    def kafka_properties(self):
        """As the image derives them from its environment."""
        ports = {port: str(free_port()) for port in ("19092", "9092", "9093")}
        self.places["kafka:19092"] = f"127.0.0.1:{ports['19092']}"
        settings = SERVICES["kafka"]["environment"] | {"KAFKA_LOG_DIRS": self.folder / "kafka-data"}
        text = "".join(f"{key[6:].lower().replace('_', '.')}={value}\n" for key, value in settings.items())
        text = re.sub(r"(://|@)[\w.]*:(\d+)", lambda found: f"{found[1]}127.0.0.1:{ports[found[2]]}", text)
        (self.folder / "kafka.properties").write_text(text)
        return self.folder / "kafka.properties"

    def start(self, name, command=None):
        """Runs a service of pvwatch's own image."""
        root, own_address = self.mount(name), self.places.get(f"{name}:8050", "")
        command = [self.moved(word.replace("0.0.0.0:8050", own_address)) for word in command or command_of(name)]
        environment = {
            key: "" if value.endswith(":-}") else self._secrets[re.match(r"\$\{(\w+)", value)[1]]
            for key, value in SERVICES[name]["environment"].items()
        }
        environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        with (root / "log").open("w") as log:
            process = subprocess.Popen(command, cwd=root, env=os.environ | environment, stdout=log, stderr=log)
        self._processes[name] = process
        self.callback(lambda: (process.kill(), process.wait(), print(self.log(name))))
        return process

    def log(self, name):
        return (self.folder / name / "log").read_text()

    def wait_until_healthy(self, name):
        def is_listening():
            assert self._processes[name].poll() is None, self.log(name)
            return " on http://" in self.log(name)

        wait_for(is_listening)
        wait_for(lambda: self.ask(name, "/healthz")[0] == 200)

    def ask(self, name, path, body=None):
        headers = {"Authorization": f"Bearer {self._secrets['PVWATCH_TOKEN']}"}
        return http(self.moved(f"http://{name}:8050{path}"), body, headers)[:2]
