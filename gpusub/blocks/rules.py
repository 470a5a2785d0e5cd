"""Rules that choose rows, as a bit each, and rules that label them."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusub._types import Box, Flat, Ints
from gpusub.backends.portable.centres import Centres
from gpusub.backends.portable.likeliest import Quadrics
from gpusub.blocks.block import Block, Rule

Bits = NDArray[np.uint8]


def in_box(box: Box) -> Rule:
    """The rows that a box holds. Equal boxes are one rule, so a block is scanned once for each."""
    return Rule(_in_box, box, key=blake2b(np.array(box, dtype=np.float64).tobytes()).digest())


def complete(dims: Ints) -> Rule:
    """The rows with no missing value in some columns."""
    return in_box(Box(dims, np.full(len(dims), -np.inf), np.full(len(dims), np.inf)))


def all_of(within: Sequence[Rule], without: Sequence[Rule]) -> Rule:
    """The rows that pass each rule of the first list, and none of the second."""
    return Rule(_all_of, within, without)


def any_of(*rules: Rule) -> Rule:
    """The rows that pass one of some rules."""
    return all_of((), [all_of((), rules)])


def labelled(labels: Rule, number: int) -> Rule:
    """The rows with one label."""
    return Rule(_labelled, labels, number)


def first_of(rules: Sequence[Rule]) -> Rule:
    """For each row, the number of the first rule that it passes, or -1."""
    return Rule(_first_of, rules)


def or_nearest(labels: Rule, centres: Centres) -> Rule:
    """Labels in which each -1 is replaced by the nearest centre."""
    return Rule(_or_nearest, labels, centres)


def lowest_flat(dims: Ints, flats: list[Flat]) -> Rule:
    """For each row, the lowest of some flats that holds it, or -1."""
    return Rule(_lowest_flat, dims, flats)


def likeliest_flat(flats: Quadrics) -> Rule:
    """For each row, the likeliest of some flats that hold it, or -1."""
    return Rule(_likeliest_flat, flats)


def renumbered(labels: Rule, numbers: Ints) -> Rule:
    """Each label k from 0 as ``numbers[k]``."""
    return Rule(_renumbered, labels, numbers)


def _in_box(block: Block, box: Box) -> Bits:
    return np.packbits(block.table.holds(box))


def _all_of(block: Block, within: Sequence[Rule], without: Sequence[Rule]) -> Bits:
    bits = np.packbits(np.ones(block.n_rows, dtype=bool))
    for rule in within:
        bits &= block.value(rule)
    for rule in without:
        bits &= ~block.value(rule)
    return bits


def _labelled(block: Block, labels: Rule, number: int) -> Bits:
    return np.packbits(block.value(labels) == number)


def _first_of(block: Block, rules: Sequence[Rule]) -> Ints:
    labels = np.full(block.n_rows, -1, dtype=label_type(len(rules)))
    for number in reversed(range(len(rules))):
        labels[block.positions(rules[number])] = number
    return labels


def _or_nearest(block: Block, given: Rule, centres: Centres) -> Ints:
    labels = block.value(given).copy()
    outliers = np.flatnonzero(labels < 0)
    labels[outliers] = block.table.nearest(outliers, centres)
    return labels


def _lowest_flat(block: Block, dims: Ints, flats: list[Flat]) -> Ints:
    return block.table.lowest_flat(dims, flats).astype(label_type(len(flats)))


def _likeliest_flat(block: Block, flats: Quadrics) -> Ints:
    return block.table.likeliest_flat(flats).astype(label_type(len(flats.terms)))


def _renumbered(block: Block, labels: Rule, numbers: Ints) -> Ints:
    return np.asarray(
        np.append(numbers, -1)
        .astype(label_type(len(numbers)))
        .take(block.value(labels), mode="wrap")
    )


def label_type(n_labels: int) -> Any:
    """The smallest type that holds some labels and -1."""
    return np.min_scalar_type(-1 - n_labels)
