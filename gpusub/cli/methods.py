"""One command for each method. A flag that is not given leaves the estimator's own default."""

from pathlib import Path
from typing import Any

import click

from gpusub.cli.messages import plain_messages
from gpusub.cli.starting import quick_imports


def _value(name: str, kind: Any, help: str, **more: Any) -> click.Option:
    return click.Option([name], type=kind, help=help, **more)


def _flag(name: str, help: str) -> click.Option:
    return click.Option([f"{name}/--no-{name[2:]}"], default=None, help=help)


def _widths(text: str) -> float | list[float]:
    widths = [float(part) for part in text.split(",")]
    return widths if len(widths) > 1 else widths[0]


def dialect_options() -> list[click.Option]:
    """Return the flags that say how a file is parsed."""
    return [
        _value("--separator", str, 'Between cells: a character, or "tab".  [default: detected]'),
        _value("--decimal", click.Choice([".", ","]), "The decimal mark.  [default: detected]"),
        _flag("--header", "The first row holds names.  [default: detected]"),
        _value("--encoding", str, "The text's encoding.  [default: detected]"),
        _value("--sheet", str, "A workbook's sheet.  [default: the largest]"),
        _value("--matrix", str, "Of an .h5ad: X, raw, layers/NAME or obsm/NAME.  [default: X]"),
        _value("--skip-rows", int, "Lines to skip above the table.", metavar="N", default=0),
        _value("--na-values", str, "More words for a missing cell.", metavar="A,B", multiple=True),
        click.Option(["--all-rows"], is_flag=True, help="Leave out no total, footer or units."),
    ]


def output_options() -> list[click.Option]:
    """Return the flags that add files to the folder of ``--out``, and ``--verbose``."""
    return [
        _value("--keep", str, "Copy these columns into rows.csv.", metavar="A,B", multiple=True),
        _value("--by", str, "Count each value's rows in samples.csv.", metavar="COLUMN"),
        click.Option(
            ["--annotate"],
            is_flag=True,
            help="Write copies of FCS, .h5ad, LAS and LAZ files with their clusters.",
        ),
        _flag("--verbose", "Show a progress bar.  [default: on a terminal]"),
    ]


def files_argument() -> click.Argument:
    """Return the argument for one or more input files."""
    return click.Argument(["files"], nargs=-1, required=True, metavar="FILE...")


def scale_options() -> list[click.Option]:
    """Return the flags for a table that is larger than memory."""
    return [
        _value(
            "--memory-limit",
            str,
            "Read a .npy or Parquet file in blocks, within this much memory, as in 1GB.",
            metavar="SIZE",
        ),
        _value("--scheduler", str, "Leave the table on this Dask cluster.", metavar="ADDRESS"),
    ]


def result_options() -> list[click.Option]:
    """Return the flags of each command that prints clusters."""
    return [
        _value("--label", str, "Leave this column out, and score against it.", metavar="COLUMN"),
        _value("--out", click.Path(path_type=Path), "Write the result here.", metavar="DIR"),
        click.Option(["--json", "as_json"], is_flag=True, help="Print the result as JSON."),
        *output_options(),
    ]


def _method(estimator: str, help: str, *own: click.Option) -> click.Command:
    def run(**options: Any) -> None:
        with plain_messages():
            with quick_imports():
                from gpusub.cli.clustering import cluster_files

            names = (str(option.name) for option in own if option.name not in _NO_ARGUMENTS)
            arguments = {name: options.pop(name) for name in names}
            cluster_files(estimator, arguments, **options)

    shared = [
        _value("--columns", str, "Use only these columns.", metavar="A,B", multiple=True),
        _value("--exclude", str, "Leave these columns out.", metavar="A,B", multiple=True),
        _value(
            "--scale",
            click.Choice(["minmax", "standard", "arcsinh"]),
            "Scale each column first. Distances that you give are then in scaled units; "
            "results stay in the file's.",
        ),
        _value(
            "--cofactor",
            float,
            "For arcsinh(x / cofactor); often 150 in flow cytometry.  [default: 5]",
        ),
        *result_options(),
        click.Option(
            ["--stability"], is_flag=True, help="Show which clusters come back in 10 resamples."
        ),
        click.Option(["--seed", "--random-state"], default=0, help="Random seed.  [default: 0]"),
        _value("--backend", str, "auto, cuda, cpu or portable.  [default: auto]", default="auto"),
        _value("--n-jobs", int, "CPU threads.  [default: all cores]"),
        *dialect_options(),
    ]
    return click.Command(
        estimator.lower(),
        callback=run,
        params=[files_argument(), *own, *shared],
        help=f"{help}\n\nFILE is delimited text, xlsx, Parquet, Feather, JSON, ARFF, .npy, "
        "FCS, PLY, PCD, LAS, LAZ, .h5ad, a folder of Parquet files, or - for standard input. "
        "Several files are fitted together, with their columns matched by name.",
    )


_REFINE = _flag("--refine", "Use gpusub's additions; off is the paper's method.  [default: on]")
TREE = click.Option(["--tree"], is_flag=True, help="Also show the finer and coarser clusters.")
_CATEGORIES = _value(
    "--categories",
    str,
    'Use these columns as categories, or "all" text.',
    metavar="A,B",
    multiple=True,
)
_NO_ARGUMENTS = ("scheduler", "tree", "categories")  # of an estimator

METHODS = [
    _method(
        "SEPC",
        "Find boxes: rows that agree in some columns.",
        _value(
            "--width",
            _widths,
            "A cluster's width, or one for each column.  [default: estimated]",
            metavar="W[,W...]",
        ),
        _value(
            "--alpha", float, "The least share of rows that is sure to be found.  [default: 0.1]"
        ),
        _value(
            "--beta", float, "The share of rows that one more column is worth.  [default: 0.25]"
        ),
        _value("--epsilon", float, "The accepted chance of a miss.  [default: 0.01]"),
        _value("--min-dims", int, "The least columns in a cluster.  [default: 1]"),
        _value("--min-size", int, "The least rows in a cluster.  [default: 0.1% of the rows]"),
        _value("--n-clusters", int, "At most this many clusters; exactly, with --assign-outliers."),
        _flag("--overlapping", "Let a row belong to several clusters."),
        _flag("--assign-outliers", "Give each outlier to the nearest cluster."),
        _REFINE,
        _value("--sample-size", int, "Rows in a trial.  [default: planned]"),
        _value("--n-trials", int, "Trials for each cluster.  [default: planned]"),
        _value("--k-sets", int, "Of every so many trials, count the one in most columns."),
        TREE,
        _CATEGORIES,
        *scale_options(),
    ),
    _method(
        "CASH",
        "Find lines, planes and other flats, with their equations.",
        _value("--min-size", int, "The least rows in a cluster.  [default: 0.5% of the rows]"),
        _value("--n-clusters", int, "Exactly this many flats.  [default: as many as there are]"),
        _value("--tolerance", float, "How far a row may lie from its flat.  [default: estimated]"),
        _value("--target", str, "Find regressions of this column.", metavar="COLUMN"),
        _flag("--connected", "Make each connected patch of a flat its own cluster."),
        _value("--max-splits", int, "The depth of the search.  [default: planned]"),
        _REFINE,
        _value("--max-cells", int, "Stop after this many cells, and warn."),
        *scale_options(),
    ),
    _method(
        "STATPC",
        "Find the few boxes that chance cannot explain.",
        _value("--alpha-0", float, "The significance level of a box.  [default: 1e-10]"),
        _value("--alpha-k", float, "The level for a relevant column.  [default: 0.001]"),
        _value("--alpha-h", float, "The level for a signalled column.  [default: 0.001]"),
        _value(
            "--correction",
            click.Choice(["bonferroni", "fdr"]),
            "How --alpha-0 allows for the many subspaces.  [default: bonferroni]",
        ),
        _value("--min-size", int, "The least rows in a cluster.  [default: 0.1% of the rows]"),
        _REFINE,
        TREE,
        _CATEGORIES,
        *scale_options(),
    ),
    _method(
        "SUBCLU",
        "Find dense clusters of any shape, in every subset of the columns.",
        _value("--eps", float, "The distance between neighbours.  [default: estimated]"),
        _value("--min-samples", int, "A core row's neighbours.  [default: 2% of the rows]"),
        _value("--min-dims", int, "The least columns in a cluster.  [default: 1]"),
        _value("--max-dims", int, "The most columns in a cluster."),
        _flag("--maximal", "Leave out the projections of clusters in larger subspaces."),
        _value("--max-subspaces", int, "Give up past this many subspaces.  [default: 20000]"),
    ),
    _method("ROCAT", "Find blocks in a table of categories.", _REFINE),
]
