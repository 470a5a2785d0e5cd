"""The description length: what a cluster saves, against columns that are independent."""

import math

import numpy as np

from gpusub.backends.types import Bools, Ints
from gpusub.mixture.columns.bins import N_BINS, Bins, is_uniform
from gpusub.mixture.columns.components import NAT, Component, column_price
from gpusub.mixture.columns.sample import Sample
from gpusub.mixture.settings import Settings


def saving(component: Component, marginal: Ints, scores: Ints, bins: Bins) -> float:
    """The nats that a component saves on rows with these histograms and scores.

    A component also reshapes each of its columns, which their own histograms would have done for
    free. What is left after taking that off is the evidence that the columns go together.
    """
    (dims, tables, offset, *_), n, size = component, len(scores), np.count_nonzero(scores > 0)
    if not 0 < size < n:
        return 0.0
    counts, share = marginal[dims, :N_BINS], size / n
    ratios, scale = np.exp(tables), np.ones((len(dims), 1))
    for _ in range(4):  # Find the background that, with the component, gives each histogram.
        mixed = 1 - share + share * ratios / scale
        background = counts / mixed
        total = background.sum(axis=1, keepdims=True)
        scale = (background * ratios).sum(axis=1, keepdims=True) / total
    known = counts.sum(axis=1, keepdims=True)
    alone = (counts * np.log(mixed * total / known)).sum(axis=1)
    # In a column that is otherwise uniform, the bump is evidence too, up to the price of a shape.
    # A bump of most of the rows is the column's own shape.
    uniform_density, price = bins.uniform_density[dims], column_price(size, len(marginal))
    even_scale = (uniform_density * ratios).sum(axis=1, keepdims=True)
    bump = 1 - share + share * ratios / even_scale
    is_even = (share < 0.5) & is_uniform(counts, uniform_density * bump)
    alone = np.where(is_even, ((counts * np.log(bump)).sum(axis=1) - price).clip(min=0), alone)
    scale = np.where(is_even[:, None], even_scale, scale)
    shift = math.log(size / (n - size)) - offset - np.log(scale).sum()
    near = scores[scores > math.floor(-NAT * (12 + shift))]  # The others add next to nothing.
    joint = np.logaddexp(0, near / NAT + shift).sum() + n * math.log1p(-share)
    return float(joint - alone.sum() - len(dims) * price - math.log(n))


def still_save(sample: Sample, boxes: list[Component], labels: Ints, settings: Settings) -> Bools:
    """Whether each box saves once those that share a column with it are taken out.

    Beside a large box, noise seems to go together: a row that is outside it in one column is so in
    the next. A box that shares no column has passed this test already.
    """
    saves = np.ones(len(boxes), dtype=bool)
    if np.count_nonzero(labels < 0) < settings.least_rows:
        return saves
    counts, numbers = sample.histograms_by(labels, len(boxes)), np.arange(len(boxes) + 1)
    uses = np.zeros((len(numbers), sample.n_columns), dtype=bool)
    for k, box in enumerate(boxes):
        uses[k, box.dims] = True
    for k, (box, scores) in enumerate(zip(boxes, sample.scores(boxes), strict=True)):
        alone, elsewhere = (numbers == k) | (numbers == len(boxes)), ~uses[:, box.dims].any(axis=1)
        saves[k] = elsewhere.sum() == len(boxes) or any(
            saving(box, counts[among].sum(axis=0), scores[among[labels]], sample.bins)
            > -math.log(settings.significance)
            for among in (alone, alone | elsewhere)
        )
    return saves
