"""Decode multiplexed FISH images, and design their codebooks."""

import argparse
import importlib
import sys
from collections.abc import Sequence

from napari_mfish._cli.process import set_up_process
from napari_mfish._core.errors import InputError

# Each is a module of this package, with `add_arguments(parser)` and `run(arguments)`. Its docstring is its help.
# A command imports the numerical libraries inside `run`, so that `--help` answers at once.
COMMANDS = ("demo", "layout", "decode", "export", "evaluate", "optimize", "build")

# Exit statuses.
BAD_INPUT = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv`, or else on the process's own command line, and give the exit status."""
    if argv is None:
        set_up_process()
    words = list(sys.argv[1:] if argv is None else argv)
    # Only the command that was asked for is imported, which keeps start-up short.
    commands = words[:1] if words and words[0] in COMMANDS else COMMANDS
    arguments = _parser(commands).parse_args(words)
    try:
        return int(arguments.run(arguments))
    except (InputError, OSError) as error:
        print(f"napari-mfish: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("napari-mfish: Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _parser(commands: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="napari-mfish", description=__doc__, allow_abbrev=False)
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in commands:
        module = importlib.import_module(f"napari_mfish._cli.{name}")
        description = module.__doc__ or ""
        summary = description.partition("\n")[0]
        command = choices.add_parser(name, help=summary, description=description, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


class _ShowVersion(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *ignored: object, **also_ignored: object) -> None:
        from importlib.metadata import version

        print(f"napari-mfish {version('napari-mfish')}")
        parser.exit()
