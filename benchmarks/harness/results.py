"""The figures of a run, as JSON, a Markdown table and a plot."""

import json
import statistics
from dataclasses import asdict, dataclass, field
from datetime import date
from pathlib import Path

from matplotlib.figure import Figure

_COLOURS = {"cpu": "#0072b2", "cuda": "#009e73", "portable": "#a6cee3"}


@dataclass
class Row:
    """One figure. Without a value, the note says why it was not measured."""

    workload: str
    figure: str
    value: float | None
    unit: str = ""
    backend: str = ""
    runs: list[float] = field(default_factory=list)  # of which the value is the median
    verdict: str = ""
    note: str = ""

    def cells(self) -> list[str]:
        """Figure, back end, value, spread, verdict and note."""
        value = "not measured" if self.value is None else f"{self.value:,.6g} {self.unit}"
        spread = "one run" if self.runs else ""
        if len(self.runs) > 1:
            spread = f"{min(self.runs):.3g} to {max(self.runs):.3g}, {len(self.runs)} runs"
        return [self.figure, self.backend, value.strip(), spread, self.verdict, self.note]


@dataclass
class Results:
    """Everything that a run has measured so far."""

    machine: dict[str, str]
    quick: bool
    date: str = field(default_factory=lambda: date.today().isoformat())
    figures: list[Row] = field(default_factory=list)
    # For each job, the seconds of each run of each back end and peer.
    races: dict[str, dict[str, list[float]]] = field(default_factory=dict)

    summary: list[dict[str, str]] = field(default_factory=list)  # a line for each job of a GPU

    def summary_lines(self) -> list[str]:
        """The table to paste into a report, under the hardware that it was measured on."""
        heads = list(self.summary[0])
        rows = [heads, ["---"] * len(heads), *(list(each.values()) for each in self.summary)]
        where = f"CPU: {self.machine['CPU']}. GPU: {self.machine['GPU']}. {self.date}."
        return [
            where + " Quick mode, which says nothing of speed." * self.quick,
            "",
            *map(_table_line, rows),
        ]

    def write(self, folder: Path) -> None:
        """Write ``results.json``, ``results.md`` and ``results.png``; and ``gpu.md``, if it ran."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "results.json").write_text(json.dumps(asdict(self), indent=1))
        (folder / "results.md").write_text(self._markdown(), encoding="utf-8")
        if self.summary:
            (folder / "gpu.md").write_text("\n".join([*self.summary_lines(), ""]), encoding="utf-8")
        self._plot().savefig(folder / "results.png", dpi=110)

    def _markdown(self) -> str:
        lines = [f"# gpusub benchmark, {self.date}", ""]
        if self.quick:
            lines += ["Quick mode: small tables, whose times say nothing about speed.", ""]
        lines += [f"- {name}: {value}" for name, value in self.machine.items()]
        lines += ["", "![Seconds for each job, by back end and peer](results.png)"]
        heads = ["Figure", "Back end", "Value", "Spread", "Target", "Note"]
        for workload in dict.fromkeys(row.workload for row in self.figures):
            rows = [row.cells() for row in self.figures if row.workload == workload]
            lines += ["", f"## {workload}", ""]
            lines += map(_table_line, [heads, ["---"] * len(heads), *rows])
        return "\n".join(lines) + "\n"

    def _plot(self) -> Figure:
        """Dots, not bars: a bar's length means nothing on a logarithmic axis."""
        n_lines = sum(len(race) + 1 for race in self.races.values())
        figure = Figure((9, 1.6 + 0.19 * n_lines), layout="constrained")
        axes, labels = figure.subplots(), []
        for job, race in self.races.items():
            labels.append(job)
            for who, runs in race.items():
                y, median = len(labels), statistics.median(runs)
                colour = _COLOURS.get(who, "#d55e00")
                axes.plot([min(runs), max(runs)], [y, y], color=colour)
                axes.plot(median, y, "o", color=colour, markersize=5)
                axes.text(max(runs), y, f"  {median:.3g} s", va="center", fontsize=8)
                labels.append(who)
        axes.set_yticks(range(len(labels)), labels, fontsize=8)
        for y, label in enumerate(axes.get_yticklabels()):
            if label.get_text() in self.races:
                label.set_fontweight("bold")
                axes.axhline(y, color="0.85", linewidth=0.6)
        axes.set(xscale="log", xlabel="Seconds: the median, and the range of the runs", xmargin=0.1)
        axes.set_ylim(max(len(labels), 1), -1)
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="x", color="0.92")
        title = f"CPU: {self.machine['CPU']}. GPU: {self.machine['GPU'].partition(';')[0]}."
        figure.suptitle(title + " Quick mode." * self.quick, fontsize=10)
        return figure


def _table_line(cells: list[str]) -> str:
    return "| " + " | ".join(" ".join(cell.split()).replace("|", "\\|") for cell in cells) + " |"
