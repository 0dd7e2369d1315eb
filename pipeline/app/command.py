"""What a command declares, and how its command line is read."""

import argparse
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

from pipeline.app.config_file import SOURCE, did_you_mean, read_config
from pipeline.app.options import GROUPS, OPTIONS, Option
from pipeline.errors import ArraylocError

# The arguments, and every option by its key. Those a command does not take hold their defaults.
Values = argparse.Namespace


@dataclass(frozen=True)
class Argument:
    name: str  # shown in capitals
    help: str
    count: str | None = None  # "?", "*" or "+"; by default exactly one


@dataclass(frozen=True)
class Command:
    main: Callable[[Values], int | None]  # returns the exit status, if not 0
    examples: tuple[str, ...]
    arguments: tuple[Argument, ...] = ()
    options: tuple[str, ...] = ()  # names from the table; these can also come from --config
    own_options: tuple[Option, ...] = ()  # flags of this command alone
    details: str = ""
    first: tuple[str, ...] = ()  # the few options that a beginner needs, for the top of the help
    helps: Mapping[str, str] = field(default_factory=dict)  # where the table's does not fit


SOURCE_HELP = (
    "a recording (several files are one channel each), `-` for standard input, sim:NAME, "
    "sim:SCENE.toml, gnuradio:ENDPOINT, heimdall:HOST[:PORT] or kraken:HOST[:PORT]"
)


class UsageError(ArraylocError):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


class _Formatter(argparse.RawDescriptionHelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=32)


def read_values(name: str, summary: str, command: Command, words: Sequence[str]) -> Values:
    """Defaults, overridden by the settings file, overridden by flags."""
    taken = {o.key: o for o in (*(OPTIONS[n] for n in command.options), *command.own_options)}
    parser = _parser(name, summary, command)
    parsed, unknown = parser.parse_known_intermixed_args(_attach_negative_values(words))
    if unknown:
        flag = unknown[0].partition("=")[0]
        hint = did_you_mean(flag, (f"--{option.name}" for option in taken.values()))
        raise UsageError(f"`{parser.prog}` does not take {flag}.{hint or ' See its --help.'}")
    given = vars(parsed)

    known = (*OPTIONS.values(), *taken.values())
    values: dict[str, Any] = {o.key: [] if o.repeats else o.default for o in known}
    if "config" in given:
        settings = read_config(Path(given["config"]))
        shared = {OPTIONS[name].key for name in command.options}
        values |= {key: settings[key] for key in shared & settings.keys()}
        if given.get(SOURCE.key) == []:
            given[SOURCE.key] = settings.get(SOURCE.key, [])
    for key, value in given.items():
        values[key] = _parse_flag(taken[key], value) if key in taken else value
    if "tiles" in given and values["web"] is None:
        raise UsageError("--tiles is the background of the page's map. Give --web too.")
    return Values(**values)


def _parse_flag(option: Option, given: Any) -> Any:
    if option.metavar is None:
        return given
    try:
        return [option.parse(text) for text in given] if option.repeats else option.parse(given)
    except ArraylocError as error:
        raise UsageError(f"--{option.name}: {error}") from error


def _attach_negative_values(words: Sequence[str]) -> list[str]:
    """argparse takes `-60:60` for a flag, unless `=` ties it to its option."""
    attached: list[str] = []
    for word in words:
        if attached and re.fullmatch(r"--[\w-]+", attached[-1]) and re.match(r"-[\d.]", word):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached


def _parser(name: str, summary: str, command: Command) -> _Parser:
    shapes = {None: "{}", "?": "[{}]", "*": "[{}...]", "+": "{}..."}
    arguments = [shapes[a.count].format(a.name.upper()) for a in command.arguments]
    parser = _Parser(
        prog=f"arrayloc {name}",
        usage=" ".join(["%(prog)s", *arguments, "[options]"]),
        description=textwrap.fill(f"{summary[0].upper()}{summary[1:]}. {command.details}", 78),
        epilog="examples:\n" + textwrap.indent("\n".join(command.examples), "  "),
        formatter_class=_Formatter,
        allow_abbrev=False,
        add_help=False,
    )
    for argument in command.arguments:
        count: dict[str, Any] = {"nargs": argument.count} if argument.count else {}
        if argument.count == "*":
            count["default"] = []
        parser.add_argument(
            argument.name, metavar=argument.name.upper(), help=_literal(argument.help), **count
        )
    shared = {name: OPTIONS[name] for name in command.options}
    shared |= {name: replace(shared[name], help=text) for name, text in command.helps.items()}
    groups = {"most used": [shared.pop(name) for name in command.first]}
    groups["options"] = list(command.own_options)
    groups |= {
        title: [shared[option.name] for option in options if option.name in shared]
        for title, options in GROUPS.items()
    }
    for title, options in groups.items():
        group = parser.add_argument_group(title)
        for option in options:
            _add(group, option)
    general = parser.add_argument_group("general")
    if command.options:
        about = "the same settings in a TOML file; flags win"
        general.add_argument("--config", metavar="FILE", default=argparse.SUPPRESS, help=about)
    general.add_argument("-h", "--help", action="help", help="show this help")
    return parser


def _add(group: Any, option: Option) -> None:
    def add(flag: str, **details: Any) -> None:
        group.add_argument(f"--{flag}", dest=option.key, default=argparse.SUPPRESS, **details)

    if option.metavar is not None:
        action = "append" if option.repeats else "store"
        add(option.name, action=action, metavar=option.metavar, help=_literal(option.help))
        return
    add(option.name, action="store_true", help=_literal(option.help))
    # Every switch has an opposite, so that a flag can overrule the settings file.
    shown = f"the opposite of --{option.name}" if option.opposite else argparse.SUPPRESS
    add(option.opposite or f"no-{option.name}", action="store_false", help=shown)


def _literal(text: str) -> str:
    return text.replace("%", "%%")
