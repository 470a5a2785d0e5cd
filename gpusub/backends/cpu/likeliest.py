"""Assignment of rows to their likeliest flat, vectorised across rows."""

import numpy as np

from gpusub.backends.cpu.compiling import kernel
from gpusub.backends.cpu.threads import Threads
from gpusub.backends.portable.likeliest import TAIL_SLOPE, Quadrics
from gpusub.backends.types import Floats, Ints

_CHUNK = 256


def likeliest_flat(values: Floats, flats: Quadrics, threads: Threads) -> Ints:
    """Return each row's best-scoring flat in the first tier that holds it, or -1."""
    labels = np.empty(len(values), np.int32)
    cost = flats.axes.size + flats.dims.size
    threads.map(lambda a, b: _place(values, *flats, a, b, labels), len(values), cost)
    return labels


@kernel
def _place(
    values: Floats,
    starts: Ints,
    dims: Ints,
    frames: Floats,
    weights: Floats,
    axes: Floats,
    scalars: Floats,
    start: int,
    stop: int,
    labels: Ints,
) -> None:
    """Write the labels of a range of rows.

    Every row gets its squared distance, but only the few within the limit get a full score.
    """
    d = values.shape[1]
    columns, v = np.zeros((d, _CHUNK)), np.empty((d, _CHUNK))
    miss, t, held = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK, np.uint64)
    best, label = np.empty(_CHUNK), np.empty(_CHUNK, np.int32)
    for first in range(start, stop, _CHUNK):
        size = min(_CHUNK, stop - first)
        for r in range(size):
            for j in range(d):
                columns[j, r] = values[np.uint64(first + r), j]
        best[:], label[:] = -np.inf, -1
        for f in range(len(scalars)):
            even, limit, knee, offset = scalars[f, 0], scalars[f, 1], scalars[f, 2], scalars[f, 3]
            if f and scalars[f, 4] != scalars[f - 1, 4]:
                for r in range(_CHUNK):
                    best[r] = np.inf if label[r] >= 0 else best[r]
            slot, width = starts[f, 0], starts[f + 1, 0] - starts[f, 0]
            own_weights, own_axes = weights[starts[f, 1] : starts[f + 1, 1]], axes[starts[f, 2] :]
            miss[:] = 0.0
            for j in range(width):
                x, own = columns[dims[slot + j]], v[j]
                origin, scale = frames[slot + j, 0], frames[slot + j, 1]
                for r in range(_CHUNK):
                    own[r] = (x[r] - origin) * scale
                    miss[r] += own[r] * own[r]
            for r in range(_CHUNK):
                miss[r] *= even
            for axis in range(len(own_weights)):
                across = own_weights[axis, 0]
                if across != 0:
                    t[:] = 0.0
                    for j in range(width):
                        own, weight = v[j], own_axes[axis * width + j]
                        for r in range(_CHUNK):
                            t[r] += own[r] * weight
                    for r in range(_CHUNK):
                        miss[r] += across * (t[r] * t[r])
            n_held = np.uint64(0)
            for r in range(size):
                held[n_held] = r
                n_held += np.uint64(miss[r] <= limit)
            for row in held[:n_held]:
                cost, far = miss[row], 0.0
                if cost > knee * knee:
                    cost = knee * knee + 2 * TAIL_SLOPE * (np.sqrt(cost) - knee)
                for axis in range(len(own_weights)):
                    along = 0.0
                    for j in range(width):
                        along += v[j, row] * own_axes[axis * width + j]
                    far += own_weights[axis, 1] * (along * along)
                score = offset - 0.5 * (far + cost)
                if score > best[row]:
                    best[row], label[row] = score, f
        for r in range(size):
            labels[np.uint64(first + r)] = label[r]
