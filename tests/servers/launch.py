"""Start and stop the servers, each in a folder of its own."""

import base64
import getpass
import secrets
import socket
import subprocess
import textwrap
import time
import uuid
from contextlib import suppress

from tests.servers import obtain

SASL_USER, SASL_PASSWORD = "plant", "loopback-only"


def free_port():
    """It is below the ports of outgoing connections, one of which could take it while its server restarts."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", 10_000 + secrets.randbelow(22_000)))
            return probe.getsockname()[1]


class Server:
    """A process that is ready once its log holds `ready_text`."""

    def __init__(self, folder, command, ready_text):
        self.log = folder / "server.log"
        self.command = command
        self.ready_text = ready_text

    def start(self):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, start_new_session=True)
        deadline = time.monotonic() + 120
        while self.ready_text not in self.log.read_text():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise obtain.Unavailable(f"{self.command[0]} did not start: {self.log.read_text()[-1500:]}")
            time.sleep(0.1)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class Influx(Server):
    def __init__(self, folder, auth=False):
        port, self.backup_address = free_port(), f"127.0.0.1:{free_port()}"
        self.url = f"http://127.0.0.1:{port}"
        config = folder / "influxdb.conf"
        config.write_text(f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "{self.backup_address}"
            [meta]
            dir = "{folder}/meta"
            [data]
            dir = "{folder}/data"
            wal-dir = "{folder}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{port}"
            log-enabled = false
            auth-enabled = {str(auth).lower()}
        """)
        super().__init__(folder, [obtain.influxd(), "run", "-config", str(config)], "Listening for signals")


class Mosquitto(Server):
    """An open listener, one behind TLS and a password, and one that takes only its own certificate from a client.

    Sessions survive `shut_down`, and not `stop`. They queue QoS 0 messages too, as some brokers do.
    """

    def __init__(self, folder):
        self.port, self.secure_port, self.ca_file = free_port(), free_port(), folder / "broker.pem"
        key, passwords, config = folder / "broker.key", folder / "passwords", folder / "mosquitto.conf"
        self.certified_port, self.key_file = free_port(), key
        subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"]
        obtain.run(
            "openssl", "req", "-x509", "-nodes", "-newkey", "rsa:2048", *subject, "-keyout", key, "-out", self.ca_file
        )
        obtain.run(*obtain.mosquitto("mosquitto_passwd"), "-b", "-c", passwords, SASL_USER, SASL_PASSWORD)
        config.write_text(
            textwrap.dedent(f"""
            per_listener_settings true
            user {getpass.getuser()}
            persistence true
            queue_qos0_messages true
            persistence_location {folder}/
            listener {self.port} 127.0.0.1
            allow_anonymous true
            listener {self.secure_port} 127.0.0.1
            password_file {passwords}
            certfile {self.ca_file}
            keyfile {key}
            listener {self.certified_port} 127.0.0.1
            cafile {self.ca_file}
            certfile {self.ca_file}
            keyfile {key}
            require_certificate true
            use_identity_as_username true
        """)
        )
        super().__init__(folder, [*obtain.mosquitto("mosquitto"), "-c", str(config)], " running")

    def shut_down(self):
        self.process.terminate()
        self.process.wait()

    def publish(self, topic, payload, *options):
        address = ["-h", "127.0.0.1", "-p", str(self.port)]
        obtain.run(*obtain.mosquitto("mosquitto_pub"), *address, "-q", "1", "-t", topic, "-m", payload, *options)


class ConfiguredKafka(Server):
    """One KRaft node, as the properties in the file `config` have it."""

    def __init__(self, folder, config):
        java = ["java", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-Dlog4j2.level=INFO"]
        java += ["-cp", f"{obtain.kafka_jars()}/*"]
        cluster_id = "A" + base64.urlsafe_b64encode(uuid.uuid4().bytes).decode()[1:22]
        obtain.run(*java, "kafka.tools.StorageTool", "format", "-t", cluster_id, "-c", str(config))
        super().__init__(folder, [*java, "kafka.Kafka", str(config)], "Kafka Server started")


class Kafka(ConfiguredKafka):
    """One KRaft node, with a plain listener and one behind TLS and SASL."""

    def __init__(self, folder):
        self.bootstrap, self.secure_bootstrap, controller = (f"127.0.0.1:{free_port()}" for _ in range(3))
        self.ca_file = folder / "broker.pem"
        keystore = ["-keystore", str(folder / "broker.p12"), "-storepass", SASL_PASSWORD, "-alias", "broker"]
        subject = ["-dname", "CN=localhost", "-ext", "SAN=ip:127.0.0.1"]
        obtain.run("keytool", "-genkeypair", "-keyalg", "EC", *subject, *keystore)
        obtain.run("keytool", "-exportcert", "-rfc", "-file", str(self.ca_file), *keystore)
        login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{SASL_USER}="{SASL_PASSWORD}";'
        listeners = f"PLAINTEXT://{self.bootstrap},SASL_SSL://{self.secure_bootstrap}"
        config = folder / "server.properties"
        config.write_text(f"""
            process.roles=broker,controller
            node.id=1
            controller.quorum.voters=1@{controller}
            controller.listener.names=CONTROLLER
            listeners={listeners},CONTROLLER://{controller}
            advertised.listeners={listeners}
            listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT
            sasl.enabled.mechanisms=PLAIN
            listener.name.sasl_ssl.plain.sasl.jaas.config={login}
            ssl.keystore.type=PKCS12
            ssl.keystore.location={folder}/broker.p12
            ssl.keystore.password={SASL_PASSWORD}
            log.dirs={folder}/data
            auto.create.topics.enable=false
            offsets.topic.replication.factor=1
            offsets.topic.num.partitions=1
            transaction.state.log.replication.factor=1
            transaction.state.log.min.isr=1
            group.initial.rebalance.delay.ms=0
        """)
        super().__init__(folder, config)


class Alertmanager(Server):
    """It sends what it is told on to `receiver_url`, at once, and again every two seconds; or as `own_config` says."""

    def __init__(self, folder, receiver_url=None, own_config=None):
        address, config = f"127.0.0.1:{free_port()}", folder / "alertmanager.yml"
        self.url = f"http://{address}"
        config.write_text(f"""
            route: {{receiver: test, group_by: [site], group_wait: 0s, group_interval: 1s, repeat_interval: 2s}}
            receivers: [{{name: test, webhook_configs: [{{url: "{receiver_url}"}}]}}]
        """)
        options = [
            f"--config.file={own_config or config}",
            f"--storage.path={folder}/data",
            f"--web.listen-address={address}",
        ]
        super().__init__(folder, [*obtain.alertmanager(), *options, "--cluster.listen-address="], "Listening on")


class Prometheus(Server):
    def __init__(self, folder, config):
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        options = [f"--config.file={config}", f"--storage.tsdb.path={folder}/data", f"--web.listen-address={address}"]
        super().__init__(folder, [obtain.prometheus("prometheus"), *options], "Server is ready")
