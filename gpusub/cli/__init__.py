"""The ``gpusub`` command. Nothing heavy is imported until a command runs."""

import click

from gpusub import __version__
from gpusub.cli.doctor import doctor
from gpusub.cli.methods import METHODS


@click.group(commands=[*METHODS, doctor], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gpusub")
def main() -> None:
    """Find the clusters that hide in a few of a table's many columns."""
