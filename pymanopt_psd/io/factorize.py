"""Number the distinct strings of a large array without a Python object for each."""

from __future__ import annotations

import numpy as np

from pymanopt_psd._arrays import Array

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # odd, with well-mixed bits


def factorize(strings: Array) -> tuple[Array, Array]:
    """The distinct strings in order of appearance, and each one's index among them.

    ``numpy.unique`` would sort every string. Here a hash table settles nearly all of
    them in linear time, and only those that collide are sorted.

    Args:
        strings: A contiguous vector of byte strings whose size is a multiple of 8.
    """
    count = len(strings)
    slots = np.zeros(count, np.uint64)
    for word in strings.view(np.uint64).reshape(count, -1).T:
        slots ^= word
        slots *= _MULTIPLIER
        slots ^= slots >> np.uint64(32)
    slots %= np.uint64(count)

    places = np.arange(count)
    owners = np.full(count, count)
    np.minimum.at(owners, slots.view(np.int64), places)
    first = owners[slots.view(np.int64)]
    collided = np.flatnonzero(strings[first] != strings)
    _, index, inverse = np.unique(
        strings[collided], return_index=True, return_inverse=True
    )
    first[collided] = collided[index][inverse]

    is_first = first == places
    return strings[is_first], (np.cumsum(is_first) - 1)[first]
