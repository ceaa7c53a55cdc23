"""Tells whether a journal was written for other `args` or another `name`.

Only what is the same in every process enters a digest: values, never identities, hashes or the
order of a dict or set. An object that is not plain data counts by its presence alone.
"""

import dataclasses
import hashlib
import numbers
import os
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from scipy import sparse

from bgo.journal.format import Fingerprint
from bgo.model.plan import Plan

MOST_NESTED = 50  # containers within containers; what lies deeper is not compared
OPAQUE = b"opaque"


def fingerprint(plan: Plan, data: object) -> Fingerprint:
    """`data` is None if the run has no functions, and so no `args`."""
    objective, loss = "f", plan.loss
    if plan.problem.residuals:
        scale = "" if loss.name == "linear" else f" and f_scale={float(loss.f_scale)!r}"
        objective = f"residuals with loss={loss.name!r}{scale}"
    with np.errstate(all="ignore"):
        digest = "" if data is None else _Digester().of(data, MOST_NESTED).hex()
    return Fingerprint(objective, plan.problem.name, digest)


def change_of_problem(path: Path, stored: list[Fingerprint], given: Fingerprint) -> str | None:
    """A caution if the journal holds replies for something else. What is empty claims nothing."""
    changes = []
    if given.data and any(old.data not in ("", given.data) for old in stored):
        changes.append("other args or data")
    if given.name and (names := [old.name for old in stored if old.name not in ("", given.name)]):
        changes.append(f"the name {names[0]!r}, not {given.name!r}")
    if not changes:
        return None
    return (
        f"The journal {path} was written with {' and '.join(changes)}, so its values and this "
        "result may belong to another problem. If the function has changed, use a new checkpoint "
        "path or delete the file."
    )


class _Digester:
    def __init__(self) -> None:
        # By identity, so that shared parts are read once and a cycle ends. Each object is held,
        # or a temporary one could pass its identity on.
        self._seen: dict[int, tuple[object, bytes]] = {}

    def of(self, value: Any, depth: int) -> bytes:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | bytes | numbers.Number | range):
            return _hash([_text(value).encode("utf-8", "surrogatepass")])
        if isinstance(value, PurePath):
            return self.of(os.fspath(value), depth)
        if id(value) not in self._seen and depth:
            self._seen[id(value)] = value, OPAQUE
            self._seen[id(value)] = value, _hash(self._parts(value, depth - 1))
        return self._seen[id(value)][1] if id(value) in self._seen else OPAQUE

    def _parts(self, value: Any, depth: int) -> list[bytes]:
        if isinstance(value, tuple | list):
            return [b"list", *(self.of(item, depth) for item in value)]
        if isinstance(value, set | frozenset):
            return [b"set", *sorted(self.of(item, depth) for item in value)]
        if isinstance(value, dict):
            return [b"dict", *sorted(self.of(item, depth) for item in value.items())]
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            # A field that the constructor does not take is mostly a cache or a counter.
            names = [f.name for f in dataclasses.fields(value) if f.init and f.compare]
            return self._parts({name: getattr(value, name, None) for name in names}, depth)
        if sparse.issparse(value):
            entries = value.tocoo(copy=True)
            entries.sum_duplicates()
            entries.eliminate_zeros()
            return self._parts([entries.shape, *entries.nonzero(), entries.data], depth)
        if isinstance(value, np.ma.MaskedArray):
            return self._parts([np.ma.getmaskarray(value), value.compressed()], depth)
        if isinstance(value, np.ndarray):
            return [repr(value.shape).encode(), *self._contents(np.asarray(value), depth)]
        if type(value).__module__.partition(".")[0] in ("pandas", "jax", "jaxlib", "array"):
            # Other objects with `__array__` may be lazy, and far too large to load.
            try:
                array = np.asarray(value)
            except (TypeError, ValueError):
                return [OPAQUE]
            return self._parts(array, depth) if array.ndim or array.dtype != object else [OPAQUE]
        return [OPAQUE]

    def _contents(self, array: Any, depth: int) -> list[bytes]:
        """The values, whatever their byte order, padding and layout in memory."""
        if array.dtype.names:
            return [self.of(array[name], depth) for name in array.dtype.names]
        if array.dtype.kind == "c":
            return [self.of(array.real, depth), self.of(array.imag, depth)]
        if array.dtype.kind not in "fiubmM":
            return self._parts(array.ravel().tolist(), depth)
        digest = hashlib.blake2b(digest_size=16)
        real = array.dtype.kind == "f"
        pieces: Any = np.nditer(
            array,
            ["external_loop", "buffered", "zerosize_ok"],
            op_dtypes=["<f8" if real else "<i8"],
            order="C",
            casting="unsafe",
        )
        for piece in pieces:  # so that a large array is never copied whole
            digest.update((np.where(piece != piece, np.nan, piece) if real else piece).tobytes())
        return [digest.digest()]


def _text(value: Any) -> str:
    """Equal numbers are written alike, whatever their type."""
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return hex(int(value))
    for plain in (float, complex, str, bytes, range):
        if isinstance(value, plain):
            return plain.__repr__(value)
    return str(value) if type(value).__module__ in ("fractions", "decimal", "numpy") else "?"


def _hash(parts: Iterable[bytes]) -> bytes:
    digest = hashlib.blake2b(digest_size=16)
    for part in parts:
        digest.update(len(part).to_bytes(8, "little") + part)
    return digest.digest()
