"""Selection of the clusters among the anchors' boxes (Figure 2, step 2)."""

from itertools import compress

import numpy as np

from gpusub.statpc.paper.domain import Domain
from gpusub.statpc.paper.explain import Candidate, greedy_choice
from gpusub.statpc.paper.significance import Levels, log_p_of, significant


def chosen_candidates(
    candidates: list[Candidate], n_rows: int, domain: Domain, levels: Levels
) -> list[Candidate]:
    """Return the few significant candidates that explain the rest."""
    log_p = np.array([log_p_of(*each, n_rows, domain) for each in candidates])
    candidates = [candidates[i] for i in np.argsort(log_p, kind="stable")]
    subspaces = [each.box.dims for each in candidates]
    passed = list(
        compress(candidates, significant(sorted(log_p), subspaces, len(domain.dims), levels))
    )
    return [passed[i] for i in sorted(greedy_choice(passed, n_rows, domain, levels.alpha_0))]
