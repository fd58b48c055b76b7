"""Results that take seconds to make from the firmware's source, kept in motelife's cache folder."""

import hashlib
import marshal
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib.util import MAGIC_NUMBER
from typing import TypeVar

from platformdirs import user_cache_path

T = TypeVar("T")

_DIGEST_BYTES = 32


def remembered(name: str, origins: Iterable[bytes], make: Callable[[], T]) -> T:
    """`origins` are all that the result depends on, the code that makes it included.

    An entry starts with a digest of those and of itself, so one that is stale, cut short or half written is made again.
    """
    entry = user_cache_path("motelife") / "made" / name
    origin = MAGIC_NUMBER + b"".join(hashlib.sha256(each).digest() for each in origins)
    with suppress(OSError):
        stored = entry.read_bytes()
        if stored[:_DIGEST_BYTES] == hashlib.sha256(origin + stored[_DIGEST_BYTES:]).digest():
            found: T = marshal.loads(stored[_DIGEST_BYTES:])
            return found
    made = make()
    with suppress(OSError):  # a cache that cannot be written only costs time
        entry.parent.mkdir(parents=True, exist_ok=True)
        data = marshal.dumps(made)  # type: ignore[arg-type]
        entry.write_bytes(hashlib.sha256(origin + data).digest() + data)
    return made
