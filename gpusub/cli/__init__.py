"""The ``gpusub`` command. Nothing heavy is imported until a command runs."""

import click

from gpusub import __version__
from gpusub.cli.doctor import doctor
from gpusub.cli.methods import METHODS
from gpusub.cli.tools import edit, evaluate, generate, predict


@click.group(
    commands=[*METHODS, predict, edit, generate, evaluate, doctor],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="gpusub")
def main() -> None:
    """Find the clusters that hide in a few of a table's many columns.

    \b
    Start with the method that suits your table:
      measurements, such as cells, stars or genes   gpusub sepc FILE
      the same, if you need p-values                gpusub statpc FILE
      a 3D scan, or a ledger with sums and rates    gpusub cash FILE
      categories, such as a survey's answers        gpusub rocat FILE
      clusters of any shape in up to 15 columns     gpusub subclu FILE

    Add --out DIR for a report to read in a browser.
    """
