"""The network's key file. Only `flash` and `update` read it, and no message shows the key."""

import hashlib
import json
import os
import secrets
import stat
import tempfile
from pathlib import Path

from platformdirs import user_config_path

from motelife.errors import InputError
from motelife.files.source import read_text
from motelife.files.stored.validation import require_format
from motelife_protocol.link.auth import KEY_BYTES, Signer

KEY_FORMAT = 1
EMULATED_KEY = hashlib.sha256(b"every emulated site has this key").digest()
_MAX_BYTES = 4096


def default_key_file() -> Path:
    """One for the user rather than for a folder, so that boards flashed from different folders still meet."""
    return user_config_path("motelife") / "network.key"


def network_name(key: bytes) -> str:
    """Safe to show: it tells nothing of the key."""
    return Signer(key).fingerprint.hex()


def key_of_network(name: str, path: Path | None) -> bytes:
    """The key in that file or the default one, which must be this network's. An emulated network needs none."""
    if not path and name == network_name(EMULATED_KEY):
        return EMULATED_KEY
    path = path or default_key_file()
    if not path.exists():
        raise InputError(f"There is no key file {path}. Name the one that the boards were flashed with, as --key.")
    key = read_key_file(path)
    if network_name(key) != name:
        raise InputError(
            f"The key in {path} is that of network {network_name(key)}, but the sink is in network {name}. "
            "Name the file that the boards were flashed with, as --key."
        )
    return key


def create_key_file(path: Path) -> bool:
    """False if there is one already. It appears whole, and two callers at once end up with the same key."""
    if os.path.lexists(path):
        return False
    contents = json.dumps({"format": KEY_FORMAT, "key": secrets.token_hex(KEY_BYTES)}) + "\n"
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.", buffering=0) as draft:  # owner only
            draft.write(contents.encode())
            os.fsync(draft.fileno())
            os.link(draft.name, path)
    except OSError as error:
        if path.is_file():
            return False
        raise InputError(f"Cannot create the key file {path}: {error.strerror}.") from error
    return True


def read_key_file(path: Path) -> bytes:
    text = read_text(path, _MAX_BYTES)
    try:
        contents = json.loads(text)
        require_format(contents, KEY_FORMAT, path)
        key = bytes.fromhex(contents["key"])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        key = b""
    if len(key) != KEY_BYTES:
        raise InputError(f"{path} is not a key file. Name one that `motelife flash` made, or a new path.")
    if os.name == "posix" and stat.S_IMODE(path.stat().st_mode) & 0o077:
        raise InputError(f"Other users have access to the key in {path}. Run: chmod 600 {path}")
    return key
