"""CASH with no argument on real tables whose laws are known."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.harness.bench import Bench, fit
from benchmarks.harness.timing import once
from benchmarks.tables.public import DATA, NO_DATA
from gpusub import CASH

_TAXI = "fare_amount + extra + mta_tax + tip_amount + tolls_amount + improvement_surcharge"
_ACIDS = "palmitic palmitoleic stearic oleic linoleic linolenic arachidic eicosenoic"
_RATES = {"day": 0.17, "eve": 0.085, "night": 0.045, "intl": 0.27}
# As they should be printed.
LAWS = {
    "flights": ["sched_dep_time = 100·hour + minute"],
    "taxi": [f"total_amount = {_TAXI}"],
    "olive": [_ACIDS.replace(" ", " + ") + " = "],
    "retailers": ["total.rev = total.costs + profit", "total.rev = turnover + other.rev"],
    "telecom": [f"total_{t}_charge = {rate}·total_{t}_minutes ±" for t, rate in _RATES.items()],
    "tone": ["tuned = stretchratio ±"],
}


def ledger(name: str) -> pd.DataFrame:
    """A table's measurements."""
    frame = pd.read_csv(DATA / f"laws/{name}.csv.gz").select_dtypes("number")
    return frame.drop(columns=[name for name in frame if name.endswith("ID")])


def run(bench: Bench) -> None:
    """Report the workload's figures."""
    if not DATA.is_dir():
        return bench.skip("the tables with laws", NO_DATA)
    for name in bench.size(list(LAWS), ["retailers"]):
        models = (CASH(random_state=seed) for seed in range(bench.size(5, 1)))
        runs = [once(partial(fit, model, ledger(name))) for model in models]
        texts = [" ".join(c.describe() for c in run.result.clusters_) for run in runs]
        share = np.mean([text.count(law) == 1 for text in texts for law in LAWS[name]])
        note = (
            f"{np.median([run.median for run in runs]):.2g} s; " + runs[0].result._looked_for()[-1]
        )
        bench.check(f"{name}: laws printed once", 100 * share, "%", at_least=100, note=note)
    found = [len(fit(CASH(random_state=seed), ledger("tone")).clusters_) for seed in range(5)]
    return bench.report("tone: lines", np.mean(found), at_least=2)
