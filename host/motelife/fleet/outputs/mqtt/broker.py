"""Where the broker is, and how to log in to it.

No error here repeats what the user gave: a slip can put a password in the place of a host, a port or a file's name.
"""

import re
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from motelife.errors import InputError

USERNAME, PASSWORD, PASSWORD_FILE = (f"MOTELIFE_MQTT_{name}" for name in ("USERNAME", "PASSWORD", "PASSWORD_FILE"))

_URL = re.compile(r"(mqtts?)://(?:((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)|\[([0-9a-f:.]+)\])(?::(\d{1,5}))?/?", re.I | re.A)
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_MOST_BYTES = 65_535  # of a string in MQTT


@dataclass(frozen=True, repr=False)
class Broker:
    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: bytes | None = None


def broker_of(url: str, ca_file: Path | None, environment: Mapping[str, str]) -> Broker:
    found = _URL.fullmatch(url)
    if not found or not 0 < (port := int(found[4] or _PORTS[found[1].lower()])) <= 65_535:
        raise InputError(
            "--mqtt takes mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS, and the port may be left out. "
            f"Credentials go in {USERNAME}, and {PASSWORD} or {PASSWORD_FILE}."
        )
    is_secure = found[1].lower() == "mqtts"
    if ca_file and not is_secure:
        raise InputError("--mqtt-ca is for TLS. Give --mqtt an address that starts with mqtts://.")
    username, password = environment.get(USERNAME) or None, _password(environment)
    if password is not None and not username:
        raise InputError(f"The broker's password needs a user name. Set {USERNAME}.")
    if username and not (username.isprintable() and len(username.encode()) <= _MOST_BYTES):
        raise InputError(f"{USERNAME} must be printable text, of at most {_MOST_BYTES:,} bytes.")
    return Broker(found[2] or found[3], port, _tls(ca_file) if is_secure else None, username, password)


def _password(environment: Mapping[str, str]) -> bytes | None:
    text, name = environment.get(PASSWORD), environment.get(PASSWORD_FILE)
    if text and name:
        raise InputError(f"Both {PASSWORD} and {PASSWORD_FILE} are set. Keep one.")
    password = text.encode(errors="surrogateescape") if text else None
    if name:
        try:
            with open(name, "rb") as file:
                password = file.read(_MOST_BYTES + 3).removesuffix(b"\n").removesuffix(b"\r")
        except OSError as error:
            raise InputError(f"Cannot read the file that {PASSWORD_FILE} names: {error.strerror}.") from None
    if password and len(password) > _MOST_BYTES:
        raise InputError(f"The broker's password is longer than the {_MOST_BYTES:,} bytes that MQTT allows.")
    return password


def _tls(ca_file: Path | None) -> ssl.SSLContext:
    """It verifies the broker's certificate and name."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError("The file that --mqtt-ca names holds no certificate in PEM form.") from None
    except OSError as error:
        raise InputError(f"Cannot read the file that --mqtt-ca names: {error.strerror}.") from None
