"""Write the tables of docs/options.md from the table of options.

python -m scripts.option_reference
"""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path

from pipeline.app.cli import COMMANDS
from pipeline.app.options import GROUPS, Option
from scripts.targets import markdown

PAGE = Path(__file__).parents[1] / "docs" / "options.md"
MARK = "<!-- `python -m scripts.option_reference` writes what follows. -->\n"


def reference() -> str:
    commands = {name: import_module(f"pipeline.app.commands.{name}").COMMAND for name in COMMANDS}
    sections = []
    for title, options in GROUPS.items():
        takers = [
            " ".join(f"`{name}`" for name, each in commands.items() if option.name in each.options)
            for option in options
        ]
        rows = [(*row, taken) for row, taken in zip(_rows(options), takers, strict=True)]
        sections += [f"### {title.capitalize()}", markdown(("Option", "Meaning", "Commands"), rows)]
    for name, command in commands.items():
        if command.own_options:
            table = markdown(("Option", "Meaning"), _rows(command.own_options))
            sections += [f"### Only for `{name}`", table]
    return "\n" + "\n\n".join(sections) + "\n"


def _rows(options: Iterable[Option]) -> list[tuple[str, str]]:
    def cell(text: str) -> str:
        return text.replace("|", "\\|").replace("*", "\\*")

    return [
        (cell(f"`--{option.name} {option.metavar or ''}".strip() + "`"), cell(option.help))
        for option in options
    ]


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition(MARK)[0] + MARK + reference())
