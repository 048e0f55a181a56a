"""Fetch the servers into a cache, without root."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pvwatch"
POM = Path(__file__).with_name("pom.xml")


class Unavailable(Exception):
    """This machine cannot get or start the server."""


def run(*command, cwd=None):
    if shutil.which(command[0]) is None:
        raise Unavailable(f"`{command[0]}` is not installed")
    try:
        done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    except subprocess.TimeoutExpired:
        raise Unavailable(f"`{command[0]}` took over ten minutes") from None
    if done.returncode:
        raise Unavailable(f"`{command[0]}` failed: {(done.stdout + done.stderr)[-1500:]}")


def cached(name, fetch):
    """The cache's folder `name`. It appears only once `fetch` has filled it."""
    folder = CACHE / name
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Tests run in several processes.
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
                fetch(Path(scratch), Path(scratch) / "out")
                (Path(scratch) / "out").rename(folder)
    return folder


def kafka_jars():
    def fetch(_scratch, out):
        goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
        run("mvn", "-B", "-q", "-f", str(POM), goal, f"-DoutputDirectory={out}")

    return cached("kafka-" + hashlib.sha256(POM.read_bytes()).hexdigest()[:8], fetch)


def debian(*packages):
    """The folder that holds these packages, unpacked."""

    def fetch(scratch, out):
        # Private package lists: the system's may be empty, and updating those needs root.
        (scratch / "lists/partial").mkdir(parents=True)
        apt = ["apt-get", "-o", f"Dir::State::Lists={scratch}/lists", "-o", f"Dir::Cache={scratch}"]
        run(*apt, "update")
        run(*apt, "download", *packages, cwd=scratch)
        for package in scratch.glob("*.deb"):
            run("dpkg", "-x", str(package), str(out))

    return cached(packages[0], fetch)


def influxd():
    return os.environ.get("PVWATCH_TEST_INFLUXD") or str(debian("influxdb") / "usr/bin/influxd")


def influx_tool():
    return str(debian("influxdb-client") / "usr/bin/influx")


def mosquitto(program):
    """The command that runs the broker, or one of its tools."""
    if own := os.environ.get("PVWATCH_TEST_MOSQUITTO"):
        return [shutil.which(program, path=f"{Path(own).parent}{os.pathsep}{os.environ['PATH']}") or program]
    root = debian("mosquitto", "mosquitto-clients", "libmosquitto1", "libcjson1", "libdlt2", "libwrap0", "libnsl2")
    libraries = sorted({str(path.parent) for path in root.rglob("lib*.so.*")})
    return ["env", f"LD_LIBRARY_PATH={':'.join(libraries)}", str(next(root.glob(f"usr/*bin/{program}")))]


def prometheus(program):
    """The server, or `promtool`."""
    return str(debian("prometheus") / "usr/bin" / program)


def alertmanager(name="prometheus-alertmanager"):
    """Debian's build reads its templates from a fixed place, so a copy is made to look in its own folder."""

    def fetch(_scratch, out):
        shutil.copytree(debian("prometheus-alertmanager") / "usr", out / "usr")
        program = out / "usr/bin" / name
        program.write_bytes(
            program.read_bytes().replace(b"/usr/share/prometheus/alert", b"usr/share/prometheus//alert")
        )

    root = cached(name.removeprefix("prometheus-"), fetch)
    return ["env", "-C", str(root), str(root / "usr/bin" / name)]


if __name__ == "__main__":
    kafka_jars()
    influxd()
    influx_tool()
    mosquitto("mosquitto")
    prometheus("prometheus")
    alertmanager()
