"""Make Typer's help name what a user types, such as FILE, and not Python's types, such as <bool>."""

from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup

# An option without a `metavar` calls its value by the last word of its name, unless that word is one of these.
_VALUE_NAMES = {"by": "PERIOD", "for": "DURATION", "data": "FOLDER"}


class _PlainHelp:
    def format_help(self, ctx: Any, formatter: Any) -> None:
        for parameter in ctx.command.get_params(ctx):
            _reword(parameter)
        super().format_help(ctx, formatter)  # type: ignore[misc]


class Group(_PlainHelp, TyperGroup):
    pass


class Command(_PlainHelp, TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (one for one in self.get_params(ctx) if isinstance(one, TyperArgument))
        return ["[OPTIONS]", *(one.metavar or str(one.name).upper() for one in arguments)]


def _reword(parameter: Any) -> None:
    """Name the parameter's value, and give its choices and its default as sentences, which have room to wrap."""
    if isinstance(parameter, TyperArgument) or parameter.is_flag:
        parameter.display_type_rich = lambda **_: None  # Typer has no setting that leaves the type out.
    elif parameter.metavar is None:
        word = max(parameter.opts, key=len).rpartition("-")[2]
        parameter.metavar = _VALUE_NAMES.get(word, word.upper())
    if choices := [str(getattr(one, "value", one)) for one in parameter.type_descriptor.choices or ()]:
        parameter.help = f"{parameter.help} One of: {', '.join(choices)}."
    if default := parameter.show_default if isinstance(parameter.show_default, str) else parameter.default:
        parameter.help, parameter.show_default = f"{parameter.help} Default: {default}.", False
