"""`arrayloc keys`: key pairs for `--key`."""

from pathlib import Path

from pipeline.app.command import Argument, Command, Values
from pipeline.stream.notices import say


def main(values: Values) -> None:
    from pipeline.stream.keys import make_keys

    folder = Path(values.folder).expanduser()
    make_keys(folder, values.name)
    for name in values.name:
        say(f"Made {folder / name}.key_secret for {name} alone, and {name}.key for its peers.")


COMMAND = Command(
    main,
    details="Give each host a folder with its own NAME.key_secret and the NAME.key of every peer "
    "it trusts. Run its stages with --key FOLDER/NAME.key_secret, and connect to a peer as "
    "tcp://PEERNAME@HOST:PORT.",
    arguments=(
        Argument("folder", "where to put the keys"),
        Argument("name", "one for each host or person", "+"),
    ),
    examples=("arrayloc keys keys roof mast hub",),
)
