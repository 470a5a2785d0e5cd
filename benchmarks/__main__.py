"""Run workloads, print their figures, and keep them as JSON and Markdown."""

from importlib import import_module
from pathlib import Path

import click

from benchmarks.harness import Bench

WORKLOADS = (
    "sepc_speed",
    "sepc_quality",
    "sepc_gpu",
    "cash_speed",
    "cash_quality",
    "statpc_speed",
    "statpc_quality",
    "subclu",
    "rocat",
)


@click.command()
@click.argument("workloads", nargs=-1, type=click.Choice(WORKLOADS))
@click.option("--quick", is_flag=True, help="Small sizes: shows that it runs, and judges nothing.")
@click.option("--out", type=click.Path(path_type=Path), default="benchmark-results")
def main(workloads: tuple[str, ...], quick: bool, out: Path) -> None:
    """Run WORKLOADS, or all. The status is 1 if a target is missed."""
    bench = Bench(quick)
    for name in workloads or WORKLOADS:
        bench.begin(name)
        import_module(f"benchmarks.{name}").run(bench)
    bench.write(out)
    raise SystemExit(1 if bench.missed else 0)


if __name__ == "__main__":
    main()
