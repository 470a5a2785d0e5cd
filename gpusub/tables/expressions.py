"""Expressions that choose rows, as a bit each, and expressions that label them."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusub.backends.portable.centres import Centres
from gpusub.backends.portable.clouds import Anchors
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.backends.types import Box, Flat, Ints
from gpusub.tables.block import Block, Expression

Bits = NDArray[np.uint8]


def in_box(box: Box) -> Expression:
    """The rows that a box holds. Equal boxes share a key, so a block is scanned once for each."""
    return Expression(_in_box, box, key=blake2b(np.array(box, dtype=np.float64).tobytes()).digest())


def complete(dims: Ints) -> Expression:
    """The rows with no missing value in some columns."""
    return in_box(Box(dims, np.full(len(dims), -np.inf), np.full(len(dims), np.inf)))


def all_of(within: Sequence[Expression], without: Sequence[Expression]) -> Expression:
    """The rows that pass each expression of the first list, and none of the second."""
    return Expression(_all_of, within, without)


def any_of(*expressions: Expression) -> Expression:
    """The rows that pass one of some expressions."""
    return all_of((), [all_of((), expressions)])


def labelled(labels: Expression, number: int) -> Expression:
    """The rows with one label."""
    return Expression(_labelled, labels, number)


def first_of(expressions: Sequence[Expression]) -> Expression:
    """For each row, the number of the first expression that it passes, or -1."""
    return Expression(_first_of, expressions)


def or_nearest(labels: Expression, centres: Centres) -> Expression:
    """Labels in which each -1 is replaced by the nearest centre."""
    return Expression(_or_nearest, labels, centres)


def lowest_flat(dims: Ints, flats: list[Flat]) -> Expression:
    """For each row, the lowest of some flats that holds it, or -1."""
    return Expression(_lowest_flat, dims, flats)


def likeliest_flat(flats: Quadrics) -> Expression:
    """For each row, the likeliest of some flats that hold it, or -1."""
    return Expression(_likeliest_flat, flats)


def nearest_plane(anchors: Anchors) -> Expression:
    """For each row, the nearest plane that passes by it, or -1."""
    return Expression(_nearest_plane, anchors)


def renumbered(labels: Expression, numbers: Ints) -> Expression:
    """Each label k from 0 as ``numbers[k]``."""
    return Expression(_renumbered, labels, numbers)


def _in_box(block: Block, box: Box) -> Bits:
    return np.packbits(block.matrix.holds(box))


def _all_of(block: Block, within: Sequence[Expression], without: Sequence[Expression]) -> Bits:
    bits = np.packbits(np.ones(block.n_rows, dtype=bool))
    for expression in within:
        bits &= block.value(expression)
    for expression in without:
        bits &= ~block.value(expression)
    return bits


def _labelled(block: Block, labels: Expression, number: int) -> Bits:
    return np.packbits(block.value(labels) == number)


def _first_of(block: Block, expressions: Sequence[Expression]) -> Ints:
    labels = np.full(block.n_rows, -1, dtype=label_type(len(expressions)))
    for number in reversed(range(len(expressions))):
        labels[block.positions(expressions[number])] = number
    return labels


def _or_nearest(block: Block, given: Expression, centres: Centres) -> Ints:
    labels = block.value(given).copy()
    outliers = np.flatnonzero(labels < 0)
    labels[outliers] = block.matrix.nearest(outliers, centres)
    return labels


def _lowest_flat(block: Block, dims: Ints, flats: list[Flat]) -> Ints:
    return block.matrix.lowest_flat(dims, flats).astype(label_type(len(flats)))


def _likeliest_flat(block: Block, flats: Quadrics) -> Ints:
    return block.matrix.likeliest_flat(flats).astype(label_type(len(flats.scalars)))


def _nearest_plane(block: Block, anchors: Anchors) -> Ints:
    return block.matrix.nearest_plane(anchors).astype(label_type(len(anchors.planes)))


def _renumbered(block: Block, labels: Expression, numbers: Ints) -> Ints:
    return np.asarray(
        np.append(numbers, -1)
        .astype(label_type(len(numbers)))
        .take(block.value(labels), mode="wrap")
    )


def label_type(n_labels: int) -> Any:
    """The smallest type that holds some labels and -1."""
    return np.min_scalar_type(-1 - n_labels)
