"""The `drama` command. Each subcommand is a module here, listed in `app.COMMANDS`."""

from drama_py.cli.app import main

__all__ = ["main"]
