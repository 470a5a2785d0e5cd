"""Mask expressions, which select rows with one bit each, and expressions that label rows."""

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
    """Return a mask expression for the rows in a box.

    Equal boxes share a key, so a block is scanned once for each.
    """
    return Expression(_in_box, box, key=blake2b(np.array(box, dtype=np.float64).tobytes()).digest())


def complete(dims: Ints) -> Expression:
    """Return a mask expression for the rows with no missing value in the columns ``dims``."""
    return in_box(Box(dims, np.full(len(dims), -np.inf), np.full(len(dims), np.inf)))


def all_of(within: Sequence[Expression], without: Sequence[Expression]) -> Expression:
    """Return a mask expression for the rows in all of ``within`` and in none of ``without``."""
    return Expression(_all_of, within, without)


def any_of(*expressions: Expression) -> Expression:
    """Return a mask expression for the union of some masks."""
    return all_of((), [all_of((), expressions)])


def labelled(labels: Expression, number: int) -> Expression:
    """Return a mask expression for the rows whose label is ``number``."""
    return Expression(_labelled, labels, number)


def first_of(expressions: Sequence[Expression]) -> Expression:
    """Return an expression that labels each row by the first mask that selects it, or -1."""
    return Expression(_first_of, expressions)


def or_nearest(labels: Expression, centres: Centres) -> Expression:
    """Return an expression that replaces each label -1 by the row's nearest centre."""
    return Expression(_or_nearest, labels, centres)


def lowest_flat(dims: Ints, flats: list[Flat]) -> Expression:
    """Return an expression that labels each row by the lowest flat that holds it, or -1."""
    return Expression(_lowest_flat, dims, flats)


def likeliest_flat(flats: Quadrics) -> Expression:
    """Return an expression that labels each row by the likeliest flat that holds it, or -1."""
    return Expression(_likeliest_flat, flats)


def nearest_plane(anchors: Anchors) -> Expression:
    """Return an expression that labels each row by the nearest plane that holds it, or -1."""
    return Expression(_nearest_plane, anchors)


def renumbered(labels: Expression, numbers: Ints) -> Expression:
    """Return an expression that maps each label k to ``numbers[k]``, and keeps -1."""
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
    """Return the smallest integer type that holds ``n_labels`` labels and -1."""
    return np.min_scalar_type(-1 - n_labels)
