"""Write what `pvwatch init` proposes: as one file, or as another site of a configuration folder."""

import os
import shlex
import time
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from pvwatch._util.errors import PvwatchError
from pvwatch.ingest.files.origins import as_id
from pvwatch.ingest.files.sources import open_files
from pvwatch.ingest.wizard.proposed import Proposed, unused_id
from pvwatch.ingest.wizard.writing import GUESS, Known, configuration, shared_sections
from pvwatch.plant.config import parse_config
from pvwatch.plant.config_folder import ConfigFolder
from pvwatch.plant.config_text import convert, parse_document
from pvwatch.plant.fleet import Fleet
from pvwatch.plant.folder_listing import SHARED_FILE
from pvwatch.plant.outline import Outline
from pvwatch.plant.settings import Config
from pvwatch_services.cli.output import note

_SHARED_HEADING = "# The sections that all sites share, such as [influxdb]. Each site has a file of its own.\n\n"


def target_file(config_path: Path, site_id: str | None) -> Path:
    if not os.path.isdir(config_path):  # noqa: PTH112
        return config_path
    if not site_id or not as_id(site_id):
        raise PvwatchError(f"{config_path} is a folder, so give the new site's id with --site")
    if os.fsencode(name := f"{as_id(site_id)}.toml") == SHARED_FILE:
        raise PvwatchError(f"{name} is for the shared sections: give another id with --site")
    return config_path / name


def write_configuration(
    devices: list[Proposed], known: Known, config_path: Path, target: Path, files: list[Path], warnings: list[str]
) -> None:
    """Check that `pvwatch replay` accepts the configuration for these files, write it, and print the next steps."""
    if others := _OtherSites(target) if target != config_path else None:
        warnings = [*warnings, *others.rename_clashing(devices, known.site_id)]
    text = configuration(devices, known)
    fleet, texts = Fleet(parse_config(text)), {target: text}
    open_files(files, fleet, None, int(time.time()))
    if others:
        shared = shared_sections(devices)
        texts = others.shared_file_for(_SHARED_HEADING + shared) | {target: text.replace(shared, "", 1)}
        whole = Fleet(others.joined_by(fleet.config))
        try:
            open_files(files, whole, None, int(time.time()))
        except PvwatchError as error:
            warnings = [*warnings, f"beside the other sites, `pvwatch replay` without --device will say: {error}"]
    for path, own in texts.items():
        try:
            path.write_text(own, encoding="utf-8")
        except OSError as error:
            raise PvwatchError(f"cannot write {path}: {error.strerror}") from None
        note(own)
    for warning in warnings:
        note(f"warning: {warning}")
    config_option = [] if config_path == Path("pvwatch.toml") else ["--config", str(config_path)]
    file_names = map(str, files) if len(files) <= 5 else ["FILE..."]
    guesses = sum(own.count(GUESS) for own in texts.values())
    note(f"Wrote {' and '.join(map(str, texts))}. Guesses to check: {guesses}. Then:")
    device_option = ["--device", devices[0].id] if others and len(devices) == 1 else []
    note(f"  {shlex.join(['pvwatch', 'replay', *file_names, *device_option, *config_option])}")
    note(f"  {shlex.join(['pvwatch', 'kpi', next(iter(fleet.arrays.values())).id, *config_option])}")


class _OtherSites:
    """What a folder has besides the file that is to be written."""

    def __init__(self, target: Path) -> None:
        self._folder, self._name = ConfigFolder(target.parent), os.fsencode(target.name)
        names = (name for name in self._folder.files if name != self._name)
        self._sites = {name: [site for site, _ in self._folder.sites_in(name)] for name in names}

    def rename_clashing(self, devices: list[Proposed], site_id: str) -> Iterator[str]:
        """Put the site's id before each id that is taken, unless the readings carry that id, and yield a warning."""
        taken = {one.id for sites in self._sites.values() for site in sites for one in (*site.sensors, *site.arrays)}
        for device in devices:
            if device.id in taken and not device.sample.device_id:
                old_id = device.id
                device.id = unused_id(f"{site_id}-{old_id}", taken | {one.id for one in devices})
                yield (
                    f"another site has a device {old_id!r}, so this one is {device.id!r}. Give `pvwatch replay` "
                    "--device, or files that are named after this id, or it may load them for the other device"
                )

    def shared_file_for(self, shared_text: str) -> dict[Path, str]:
        """Return the shared file and its text if that must be written. One that exists is never changed."""
        tag, path = convert(parse_document(shared_text)).readings.device_tag, self._folder.path_of(SHARED_FILE)
        if SHARED_FILE not in self._folder.files:
            return {path: shared_text}
        if tag not in ("device", self._folder.settings.readings.device_tag):
            raise PvwatchError(
                f'the column {tag!r} holds the device ids: rename it to `device`, or set device_tag = "{tag}" '
                f"under [readings] in {path}"
            )
        return {}

    def joined_by(self, new: Config) -> Config:
        """Return the folder's configuration with the new site, and raise if that is not valid."""
        sites, settings = self._sites | {self._name: list(new.sites)}, self._folder.settings
        self._folder.check_together({name: list(map(Outline.of, own)) for name, own in sites.items()})
        readings = settings.readings if SHARED_FILE in self._folder.files else new.readings
        return replace(settings, readings=readings, sites=tuple(site for own in sites.values() for site in own))
