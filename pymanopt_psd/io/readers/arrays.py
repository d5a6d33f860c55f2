"""Matrices saved by NumPy, SciPy and MATLAB. Nothing is ever unpickled."""

from __future__ import annotations

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pymanopt_psd._arrays import Array, Matrix
from pymanopt_psd.io.edges import require_vertices
from pymanopt_psd.io.source import Source, quote

_COMPRESSED, _SPARSE_CLASS = 15, 5
"""MATLAB's codes for a type of element, and for a class of array."""


def read_npy(source: Source, *, allow_complex: bool = False) -> Array:
    """The matrix in a .npy file, which must be real by default."""
    if not source.content.startswith(np.lib.format.MAGIC_PREFIX):
        raise source.error("this is not a NumPy .npy file.")
    file = io.BytesIO(source.content)
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    except Exception as error:  # NumPy passes on whatever Python's tokenizer raises
        raise source.error(f"the .npy header is damaged ({error}).") from None
    is_complex = allow_complex and dtype.kind == "c"
    _require_real_matrix(source, shape, np.dtype(float) if is_complex else dtype)
    source.require_matrix(*shape)
    if len(source.content) - file.tell() < math.prod(shape) * dtype.itemsize:
        raise source.error(f"the file is too short for an array of shape {shape}.")
    file.seek(0)
    matrix = np.load(file, allow_pickle=False)
    return matrix.astype(complex if is_complex else float, copy=False)


def read_npz(source: Source) -> Matrix:
    """The matrix that ``scipy.sparse.save_npz`` or ``numpy.savez`` wrote."""
    with source.reading_as("a readable .npz file"):
        members = zipfile.ZipFile(io.BytesIO(source.content)).infolist()
        unpacked = sum(member.file_size for member in members)
        source.require_memory(16 * unpacked, "unpacking the file")
        with np.load(io.BytesIO(source.content), allow_pickle=False) as archive:
            if {"format", "shape", "data"} <= set(archive):
                variables = {"matrix": sparse.load_npz(io.BytesIO(source.content))}
            else:
                variables = {name: np.asarray(archive[name]) for name in archive}
    return _the_matrix(source, variables)


def read_mat(source: Source) -> Matrix:
    """The matrix in a MATLAB file, where it may be the field of a struct."""
    from scipy.io import loadmat, whosmat

    with source.reading_as("a readable MATLAB file"):
        for index, (_, shape, kind) in enumerate(whosmat(io.BytesIO(source.content))):
            is_sparse = kind == "logical" and _is_sparse(source.content, index)
            if kind != "sparse" and not is_sparse:
                source.require_matrix(math.prod(shape[:1]), math.prod(shape[1:]))
        variables = loadmat(io.BytesIO(source.content))
    return _the_matrix(source, dict(_fields(variables)))


def _is_sparse(content: bytes, index: int) -> bool:
    """Read the class of a variable, which SciPy does not tell of a logical one."""
    order, end = "<" if content[126:128] == b"IM" else ">", 128
    for _ in range(index + 1):
        kind, size = struct.unpack_from(order + "II", content, end)
        start, end = end, end + 8 + size
    head = content[start : min(end, start + 4096)]
    if kind == _COMPRESSED:
        head = zlib.decompressobj().decompress(head[8:], 20)
    return bool(struct.unpack_from(order + "I", head, 16)[0] & 0xFF == _SPARSE_CLASS)


def _fields(variables: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """The variables by name, with each struct replaced by its fields."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            members = {f"{name}.{key}": value.flat[0][key] for key in value.dtype.names}
            yield from _fields(members)
        elif hasattr(value, "dtype") and not name.startswith("__"):
            yield name, value


def _the_matrix(source: Source, variables: dict[str, Any]) -> Matrix:
    """The variable that was asked for, or the only one that is a matrix."""
    names = ", ".join(map(quote, variables)) or "nothing"
    if source.sheet and source.sheet not in variables:
        raise source.error(f"no variable is named {source.sheet!r}; there is {names}.")
    chosen = [source.sheet] if source.sheet else list(variables)
    if len(chosen) > 1:
        chosen = [name for name in chosen if _is_matrix(variables[name])]
    if len(chosen) != 1:
        raise source.error(
            f"one matrix is needed, but the file holds {names}; --sheet picks one."
        )
    if len(variables) > 1:
        source.note(f"read {quote(chosen[0])} out of {names}; --sheet picks another.")

    matrix = variables[chosen[0]]
    _require_real_matrix(source, matrix.shape, matrix.dtype)
    if sparse.issparse(matrix):
        require_vertices(source, max(matrix.shape))
        if hasattr(matrix, "check_format"):  # SciPy trusts the indices that it loads.
            with source.reading_as("a sound sparse matrix"):
                matrix.check_format(full_check=True)
    else:
        source.require_matrix(*matrix.shape)
    return matrix.astype(float, copy=False)


def _is_matrix(value: Any) -> bool:
    """Whether a variable is more than a number, a vector or a text."""
    return value.ndim == 2 and min(value.shape) > 1 and value.dtype.kind in "biufc"


def _require_real_matrix(source: Source, shape: tuple[int, ...], dtype: Any) -> None:
    if dtype.kind not in "biuf":
        raise source.error(f"the array holds {dtype}, not real numbers.")
    if len(shape) != 2 or min(shape) < 1:
        raise source.error(f"the array has shape {shape}, but a matrix is needed.")
