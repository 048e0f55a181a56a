"""The steps of a guide in docs/guides, read from its fenced blocks."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    language: str  # "console" for one command, "pycon" for a Python session, "toml" for the configuration.
    source: str
    output: str = ""


def steps_of(page):
    for language, block in re.findall(r"```(console|pycon|toml)\n(.*?)```", page.read_text(), re.DOTALL):
        if language != "console":
            yield Step(language, block)
            continue
        # A command goes on over the indented lines that follow it.
        for command, output in re.findall(r"^\$ (.*\n(?:    .*\n)*)((?:(?!\$ ).*\n)*)", block, re.MULTILINE):
            yield Step(language, command.strip(), output)
