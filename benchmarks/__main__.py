"""Run workloads, print their figures, and keep them as JSON, Markdown and a plot."""

from importlib import import_module
from pathlib import Path

import click

from benchmarks.harness.bench import Bench

WORKLOADS = (
    "real_tables",
    "other_tables",
    "large_tables",
    "mixed_tables",
    "suite",
    "easy_tables",
    "rare_groups",
    "rare_boxes",
    "proposers",
    "hard_tables",
    "opensubspace",
    "sepc_default",
    "sepc_speed",
    "cash_speed",
    "cash_planes",
    "cash_quality",
    "cash_real",
    "cash_scans",
    "cash_laws",
    "cash_search",
    "cash_regressions",
    "statpc_speed",
    "subclu",
    "rocat",
    "sepc_paper",
    "cash_paper",
    "statpc_paper",
    "rocat_paper",
    "paper_searches",
    "same_work",
    "kernels",
    "gpu",
    "traffic",
    "reading",
    "cold",
    "scale",
)


@click.command()
@click.argument("workloads", nargs=-1, type=click.Choice(WORKLOADS))
@click.option("--quick", is_flag=True, help="Small tables: checks answers, and judges no speed.")
@click.option("--out", type=click.Path(path_type=Path), default="benchmark-results")
@click.option("--answers-only", is_flag=True, help="Only a wrong answer makes the status 1.")
def main(workloads: tuple[str, ...], quick: bool, out: Path, answers_only: bool) -> None:
    """Run WORKLOADS, or all. The status is 1 if an answer is wrong or a target is missed."""
    bench = Bench(quick)
    try:
        bench.results.write(out)
    except OSError as error:
        raise click.BadParameter(f"{error}. Choose a folder that you may write to.") from None
    print(*(f"{name}: {value}" for name, value in bench.results.machine.items()), sep="\n")
    for name in workloads or WORKLOADS:
        with bench.workload(name):
            import_module(f"benchmarks.workloads.{name}").run(bench)
        bench.results.write(out)  # A rented machine may be taken away at any time.
    if bench.results.summary:
        print("", *bench.results.summary_lines(), sep="\n")
    print(f"\nSee {out / 'results.md'}.")
    raise SystemExit(int(bench.failed or (bench.missed and not answers_only)))


if __name__ == "__main__":
    main()
