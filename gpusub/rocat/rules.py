"""Forward selection of the few categories that identify a cluster with the highest F1."""

import numpy as np

from gpusub.backends.portable.tallies import Tallies
from gpusub.backends.types import Ints
from gpusub.base.rules import MOST_CONDITIONS, WORTH


def picking_out(
    tallies: Tallies, members: Ints, dims: Ints, values: Ints, everyone: Ints | None
) -> tuple[list[int], float, float]:
    """Select a rule's conditions, and return their positions with its precision and recall.

    The candidates are a cluster's ``dims`` with their commonest ``values``. ``everyone`` counts
    each value in all rows; without it, every candidate is taken.
    """
    rows: Ints = np.arange(tallies.values.shape[0])
    hits, chosen, best = members, list[int](), -1.0
    for place in range(len(dims) if everyone is None else MOST_CONDITIONS):
        if everyone is not None:
            counts = tallies.count(rows)[0] if chosen else everyone
            scores = 2 * tallies.count(hits)[0, values] / (counts[values] + len(members))
            if scores[place := int(scores.argmax())] < best + WORTH:
                break
            best = scores[place]
        chosen.append(place)
        rows, hits = (
            tallies.having(each, int(dims[place]), int(values[place])) for each in (rows, hits)
        )
    return chosen, len(hits) / max(len(rows), 1), len(hits) / len(members)
