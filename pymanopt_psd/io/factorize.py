"""Number the distinct strings of a large array without a Python object for each."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array
from pymanopt_psd.io.source import index_type

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # odd, with well-mixed bits


def factorize(strings: Array) -> tuple[Array, Array]:
    """The distinct strings in order of appearance, and each one's index among them.

    ``numpy.unique`` would sort every string. Here a hash table settles nearly all of
    them in linear time, and only those that collide are sorted.

    Args:
        strings: A contiguous vector of byte strings whose size is a multiple of 8.
    """
    first = _first_in_slot(strings)
    collided = np.flatnonzero(strings[first] != strings)
    _, index, inverse = np.unique(
        strings[collided], return_index=True, return_inverse=True
    )
    first[collided] = collided[index][inverse]

    is_first = first == np.arange(len(first), dtype=first.dtype)
    return strings[is_first], np.cumsum(is_first, dtype=first.dtype)[first] - 1


def _first_in_slot(strings: Array) -> Array:
    """For each string, the place of the first one that has the same hash."""
    count = len(strings)
    hashes = np.zeros(count, np.uint64)
    for word in strings.view(np.uint64).reshape(count, -1).T:
        hashes ^= word
        hashes *= _MULTIPLIER
        hashes ^= hashes >> np.uint64(32)
    hashes %= np.uint64(count)
    slots = hashes.view(np.int64)
    owners = np.full(count, count, index_type(count))
    np.minimum.at(owners, slots, np.arange(count, dtype=owners.dtype))
    return owners[slots]
