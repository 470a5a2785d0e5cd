"""Section 4 of Achtert et al. (2008). Each figure is a mean over seeds.

The paper does not say how thick its generated lines are. They are exact here, since its F-measure
stays at 100% in cells that no thick line would fit into.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness.bench import Bench
from benchmarks.tables.public import DATA, NO_DATA, f1_scores, labelled
from gpusub import CASH, read_table
from gpusub.datasets import make_cash

# Two planes, with two lines in one and a line in the other; and a line in neither.
DS3 = {"dimensions": [2, 2, 1, 1, 1, 1], "parents": [None, None, 0, 0, 1, None], "noise": 1 / 7}


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    lines = partial(make_cash, jitter=0)
    for least, splits in bench.size(
        [(400, 25), (400, 35), (400, 55), (400, 75), (50, 35), (50, 75)], [(400, 35)]
    ):
        paper = "1.00" if splits >= 35 else "less than 1"
        f1 = partial(_f1, bench, lines, min_size=least, max_splits=splits)
        bench.paper(f"Figure 8, min_size={least}, {splits} splits: F1", paper, f1)
    for noise, paper in bench.size([(0, "1.00"), (0.5, "1.00"), (0.8, "1.00"), (0.9, "0.94")], []):
        table = partial(lines, round(200 / (1 - noise)), 3, noise=noise)
        f1 = partial(_f1, bench, table, min_size=50, max_splits=30)
        bench.paper(f"Figure 9, {noise:.0%} noise: F1", paper, f1, at_least=float(paper) - 0.01)
    table = partial(make_cash, 1400, 3, jitter=0.0003, **DS3)
    given = {"min_size": 90, "max_splits": 8, "tolerance": 0.0011}
    bench.paper("after DS3: F1", "1.00", partial(_f1, bench, table, **given))
    bench.paper(
        "after DS3: lines in the right plane", "100%", partial(_nested, bench, table, given), "%"
    )
    if not DATA.is_dir():
        return bench.skip("DS1, DS2 and the wages", NO_DATA)
    for name, least, tolerance in [("DS1", 40, 3), ("DS2_noise", 300, 0.05)]:
        table = partial(lambda name, **_: labelled(f"elki/{name}.txt"), name)
        f1 = partial(_f1, bench, table, min_size=least, max_splits=10, tolerance=tolerance)
        bench.paper(f"{name}: F1", "1.00", f1, at_least=0.99)
    wages = read_table(DATA / "uci/cps_85_wages.arff")[["AGE", "EDUCATION", "EXPERIENCE", "WAGE"]]
    for refine in (False, True):
        found = bench.fit(_model(refine, 0, min_size=70, max_splits=40), wages).clusters_
        note = f"of {[c.size for c in found]} rows; the paper has [215, 70, 247]"
        bench.report(f"wages: clusters, refine={refine}", len(found), note=note)
    return None


def _model(refine: bool, seed: int, **given: Any) -> CASH:
    """The default takes only ``min_size`` from the paper's arguments."""
    own = {"min_size": given["min_size"]} if refine else given
    return CASH(refine=refine, random_state=seed, **own)


def _f1(bench: Bench, table: Callable[..., tuple], refine: bool, **given: Any) -> float:
    scores = []
    for seed in range(bench.size(5, 1)):
        X, y = table(random_state=seed)[:2]
        scores += f1_scores(
            y, [c.rows for c in bench.fit(_model(refine, seed, **given), X).clusters_]
        )
    return np.mean(scores)


def _nested(bench: Bench, table: Callable[..., tuple], given: dict, refine: bool) -> float:
    """A line counts if its best cluster is a line whose parents are parts of its own plane."""
    right = []
    for seed in range(bench.size(5, 1)):
        X, y, _ = table(random_state=seed)
        found = bench.fit(_model(refine, seed, **given), X).clusters_
        for line, plane in list(enumerate(DS3["parents"]))[2:]:
            best = max(found, key=lambda c, line=line: np.sum(y[c.rows] == line))
            parents = {np.bincount(y[found[k].rows] + 1).argmax() - 1 for k in best.parents}
            right.append(best.dimension == 1 and parents == {plane} - {None})
    return 100 * np.mean(right)
