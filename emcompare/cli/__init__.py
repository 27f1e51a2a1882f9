"""The command line."""

from emcompare.cli.commands import main

__all__ = ["main"]
