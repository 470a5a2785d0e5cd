"""Exact laws: equations that most rows obey to within rounding. A row may obey several."""

import numpy as np
from scipy.linalg import orth

from gpusub.backends.types import Bools, Floats
from gpusub.cash.flats.component import Flat, fit_flat, squared_misses
from gpusub.cash.flats.proposers import Candidate, from_regressions
from gpusub.cash.flats.sample import NEARLY_ALL, Sample

LAW_SHARE = 2 / 3  # of the rows that have its columns. Surveys break their own sums in a quarter.
RADIUS = 5  # standard deviations, within which a flat holds a row
_VARYING = 0.1  # of the rows, that differ from the median unless a column is nearly constant
_NEGLIGIBLE = 1e-5  # a coefficient in standard units that float32's rounding explains


def obey(law: Flat) -> Bools:
    """Return which rows obey a law."""
    return law.misses <= RADIUS**2


def propose_exact(sample: Sample, rng: np.random.Generator) -> list[Candidate]:
    """Return the sets of rows on which a robust regression leaves no residual."""
    d, n = sample.values.shape
    # The most extreme rows come first, since a rare term shows only there.
    order = np.argsort(rng.random(n) / np.abs(sample.values).max(axis=0).clip(min=1) ** 2)
    return [each for each in from_regressions(sample, order, np.arange(d), rng) if each.is_exact]


def find_laws(sample: Sample, candidates: list[Candidate]) -> list[Flat]:
    """Return the exact laws, each as one equation. None follows from the others."""
    d, n = sample.values.shape
    found: dict[bytes, Flat | None] = {}
    for _, rows, columns, _ in candidates:
        start = np.bincount(rows, minlength=n) * 1.0
        for used in _exact_supports(sample, fit_flat(sample, start, 1, columns, forced=True)):
            if not found.get(key := used.tobytes()):
                found[key] = _law_in(sample, start, used)
    # Two laws that differ only in nearly constant columns are one, and that with more rows counts.
    varies = np.mean(sample.values != 0, axis=1) > _VARYING
    laws, span = list[Flat](), np.empty((0, d))
    for law in sorted(
        filter(None, found.values()),
        key=lambda a: (a.columns @ (varies * 1), -obey(a).sum(), a.columns.sum()),
    ):
        if len(wider := orth(np.r_[span, law.weights * varies].T, _NEGLIGIBLE).T) > len(span):
            laws, span = [*laws, law], wider
    return laws


def _exact_supports(sample: Sample, flat: Flat | None) -> Bools:
    """Return the columns of each of a flat's equations whose errors are only rounding."""
    if flat is None:
        return np.empty((0, 0), dtype=bool)
    is_exact = flat.errors < 2 * np.abs(flat.weights) @ sample.rounding
    return np.abs(flat.weights[is_exact]) > _NEGLIGIBLE


def _law_in(sample: Sample, start: Floats, columns: Bools) -> Flat | None:
    """Fit one exact equation in some columns, and return it if enough rows obey it."""
    law = fit_flat(sample, start, 1, columns, forced=True)
    law = law and fit_flat(sample, obey(law) * 1.0, 1, columns, forced=True)
    if law is None or len(law.errors) > 1 or _exact_supports(sample, law).sum() < 2:
        return None
    least = max(LAW_SHARE * np.isfinite(law.misses).sum(), sample.min_size)
    # Independent columns that each have a usual value also obey equations, but save nothing.
    return law if obey(law).sum() >= least and law.gains[obey(law)].mean() > np.log(2) else None


def without_laws(sample: Sample, laws: list[Flat]) -> Sample:
    """Return the sample with the cells that laws determine missing, so no flat gains by them."""
    known, is_free = sample.known.copy(), sample.unit > 0
    for law in laws:
        target = np.abs(law.weights[0] * is_free).argmax()
        # A few rows that break a law are its errors, and no flat of their own.
        known[target] &= ~obey(law) & (share_held(law, RADIUS**2) < NEARLY_ALL)
        is_free[target] = False
    return sample.only(known)


def share_held(flat: Flat, limit: float) -> float:
    """Return the share of rows within a squared distance, among those with the flat's columns."""
    return float(np.sum(flat.misses <= limit) / np.isfinite(flat.misses).sum())


def stack(sample: Sample, flats: list[Flat]) -> Flat:
    """Return the intersection of several flats, which has all their equations."""
    weights, errors = np.vstack([f.weights for f in flats]), np.hstack([f.errors for f in flats])
    gaps = np.hstack([flat.weights @ (flat.origin - flats[0].origin) for flat in flats])
    origin = flats[0].origin + np.linalg.lstsq(weights, gaps)[0]
    misses = squared_misses(sample, weights / errors[:, None], origin)
    return flats[0]._replace(weights=weights, origin=origin, errors=errors, misses=misses)
