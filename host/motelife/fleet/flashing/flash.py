"""Installs the firmware. main.py goes first and comes back last, so a board never runs half of two versions."""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from motelife.errors import InputError, MotelifeError
from motelife.files.size_limits import MEGABYTE
from motelife.files.source import read_text
from motelife.fleet.flashing import image, room
from motelife.fleet.flashing.code_image import code_version
from motelife.fleet.flashing.keys import network_name
from motelife.fleet.flashing.node_settings import SETTINGS, Settings, parse_settings, settings_file
from motelife.fleet.flashing.reading_fit import Observed
from motelife.fleet.flashing.reading_trial import Tried, try_reading
from motelife.fleet.flashing.region import changed, radio_from
from motelife.fleet.flashing.repl import BoardCodeError, Repl, open_repl
from motelife.fleet.flashing.volume import folders_of
from motelife.fleet.serial.port import Host, Port
from motelife.fleet.serial.status import status_by_serial
from motelife.fleet.serial.wiring import NodeError
from motelife.model.figures import Board
from motelife.model.radios.radio import RealRadio

_MAX_ID_CHARACTERS = 64
_CHUNK_BYTES = 512
_FIRMWARE_HEAP_BYTES = 60_000  # about what a node needs besides its queue and the user's driver
_FIRST_DAY = date(2026, 1, 1)
_BOOTS_PER_DAY = 4
_MOST_STARTING_BOOTS = 50_000  # the count has 16 bits
_COUNTING_READING = """
count = -1
def read():
    global count
    count += 1
    return count.to_bytes(4, "little")
"""

# These run on the board.
_DEFINE_DIGESTS = """
import binascii, hashlib
def digests(path):
    feed()
    try:
        is_folder = os.stat(path)[0] & 0x4000
    except OSError:
        return []
    if is_folder:
        return sum((digests(path + "/" + name) for name in os.listdir(path)), [(path, "", 0)])
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        for piece in iter_pieces(file):
            digest.update(piece)
    return [(path, binascii.hexlify(digest.digest()).decode(), os.stat(path)[6])]
def iter_pieces(file):
    while piece := file.read(256):
        yield piece
"""
_RENEW = "from motelife_firmware.boards.renewal import renew\nrenew({}, {}, {})"


@dataclass(frozen=True)
class Order:
    """What is left as None stays as the board has it. A new board gets `key`, and the defaults."""

    node_id: str
    key: bytes = field(repr=False)
    replaces_key: bool = False
    radio: RealRadio | None = None
    region_changes: dict[str, object] = field(default_factory=dict)
    sensor: Mapping[str, bytes] | None = None  # from `compile_sensor`
    line_numbers: bool = False
    planned: Board | None = None  # the site's board, whose queue a board of that model reserves
    sample_ms: float | None = None  # the site's for this node, if it takes readings. A kept function is then tried too.


@dataclass(frozen=True)
class Flashed:
    model: str
    network: str
    left_network: str | None
    radio: RealRadio
    queue_bytes: int
    copied: int  # files
    set_aside: dict[str, str]  # the new names of the user's own main.py and boot.py
    counts: bool  # it has no reading function of the user's
    reading: str | None  # what the reading function returned, if it was tried
    reading_fault: str | None
    needs_deploy: bool = False  # it has run a plan, but cannot use the schedule that it stored
    observed: Observed | None = None  # if the reading function was tried, and worked
    code: int = 0  # the version of the user's code


def require_usable_id(node_id: str) -> None:
    if not (0 < len(node_id) <= _MAX_ID_CHARACTERS and node_id.isprintable() and node_id == node_id.strip()):
        raise InputError(f"An id has 1 to {_MAX_ID_CHARACTERS} printable characters, with no space at either end.")


def _read_source(path: Path) -> str:
    return read_text(path, MEGABYTE)


def compile_sensor(
    reading: Path, modules: Sequence[Path], source_of: Callable[[Path], str] = _read_source
) -> dict[str, bytes]:
    """The file with the user's `read`, and the modules that it imports, by their paths on the board."""
    files = {image.READING: image.compile_module(source_of(reading), reading.name)}
    for module in modules:
        path = f"{image.SENSOR_FOLDER}/{module.stem}.mpy"
        if not (module.stem.isidentifier() and module.stem.isascii()):
            raise InputError(f"{module} cannot be imported by its name. Use only letters, digits and underscores.")
        if path.lower() in map(str.lower, files):  # FAT ignores case
            raise InputError(f"{module}: the board would have two modules named {module.stem}. Rename one.")
        files[path] = image.compile_module(source_of(module), module.name)
    return files


def flash(host: Host, port: str, order: Order) -> Flashed:
    """Ends once the node itself has confirmed its id and its network."""
    try:
        with open_repl(host, port) as repl:
            flashed = _install(host, repl, order)
    except BoardCodeError as error:
        raise MotelifeError(f"Flashing failed on the board on {port}: {_explained(error)}") from error
    try:
        with closing(Port(host, port)) as node:
            status = node.run(status_by_serial(order.node_id))
    except NodeError as error:
        raise MotelifeError(
            f"The files are in place, but the node did not start. Run: motelife selftest {port}"
        ) from error
    if status.network.hex() != flashed.network:
        raise MotelifeError(f"The node on {port} started with another key than it was given. Flash it again.")
    if status.code != flashed.code:  # it runs an update, and not the files that were tried
        flashed = replace(flashed, code=status.code, counts=False, reading=None, reading_fault=None, observed=None)
    return replace(flashed, needs_deploy=status.plan is None and status.epoch > 0)


def _install(host: Host, repl: Repl, order: Order) -> Flashed:
    present, sizes = _survey(repl)
    old_id, old_key, old_radio, old_queue_bytes = (
        parse_settings(repl.fs_readfile(SETTINGS), repl.device_name) if SETTINGS in present else Settings()
    )
    key = order.key if order.replaces_key or not old_key else old_key
    radio = changed(order.radio or radio_from(old_radio or {}, "The board's settings"), order.region_changes)
    if problem := radio.board_problem(repl.model):
        raise InputError(f"The board on {repl.device_name} cannot be flashed, as {problem}.")
    firmware = repl.await_work(lambda: image.firmware_files(repl.model, order.line_numbers, radio.model))
    counter = {image.READING: image.compile_module(_COUNTING_READING, "reading.py")}
    sensor = order.sensor or ({} if image.READING in present else counter)
    queue_bytes = _queue_bytes(repl.model, order.planned, old_queue_bytes)
    kept = [path for path, digest in present.items() if digest and path.startswith(image.SENSOR_FOLDER + "/")]
    code = code_version(sensor or {path: bytes(repl.fs_readfile(path)) for path in kept})
    wanted = {**firmware, **sensor, SETTINGS: settings_file(order.node_id, key, radio, queue_bytes, code)}
    if room.needs_new_volume(repl):
        room.make_new_volume(repl, wanted)
        present, sizes = _survey(repl)

    outdated = {path: data for path, data in wanted.items() if present.get(path) != _digest(data)}
    stale = _stale(present, wanted, keeps_sensor=not sensor)
    set_aside = {}
    is_renamed = (order.node_id, key) != (old_id, old_key)
    renewal = _RENEW.format(_least_boots() if is_renamed else -1, key != old_key, bool(sensor))
    if outdated or stale:
        outdated[image.MAIN] = wanted[image.MAIN]
        foreign = [path for path in outdated if "/" not in path and path in present and not _is_ours(repl, path)]
        ours = {path: size for path, size in sizes.items() if path not in foreign}
        room.require_room(repl, wanted, ours, {path: size for path, size in ours.items() if path not in stale})
        set_aside = {path: _set_aside(repl, path) for path in foreign}
        # Old files go before any draft comes, as a board may lack the room for both.
        replaced = sorted(outdated.keys() & ours.keys() - {SETTINGS}, key=lambda path: (path != image.MAIN, path))
        host.tell(f"Copying {len(outdated)} files ({sum(map(len, outdated.values())) / 1000:.0f} kB).")
        _replace(repl, present, [*replaced, *stale], outdated, renewal * bool(is_renamed or sensor))
    elif sensor:  # the files are these already, but the node may run an update
        repl.exec(renewal)
    reading_digest = _digest(sensor[image.READING]) if sensor else present[image.READING]
    counts = reading_digest == _digest(counter[image.READING])
    tried = Tried()
    if order.sensor:
        tried = try_reading(host, repl, radio, order.sample_ms)
    elif order.sample_ms is not None and not counts:
        with suppress(OSError):  # a kept function that hangs makes a Pico's port vanish, and must not fail the flash
            tried = try_reading(host, repl, radio, order.sample_ms)
    return Flashed(
        model=repl.model,
        network=network_name(key),
        left_network=network_name(old_key) if old_key and old_key != key else None,
        radio=radio,
        queue_bytes=queue_bytes,
        copied=len(outdated),
        set_aside=set_aside,
        counts=counts,
        reading=tried.shown,
        reading_fault=tried.fault,
        observed=tried.observed,
        code=code,
    )


def _queue_bytes(model: str, planned: Board | None, kept: int | None) -> int:
    """What main.py is to reserve. Too much would leave no room to import the firmware."""
    usual = Board.model_validate({"model": model})
    most = usual.heap_bytes - _FIRMWARE_HEAP_BYTES
    if not planned or planned.model != model:
        return kept if kept and 0 < kept <= most else usual.queue_bytes
    if planned.queue_bytes > most:
        raise InputError(
            f"The site's board.queue_bytes is {planned.queue_bytes:,}, but a {model} has room for {most:,} at most. "
            "Lower it: `motelife selftest` tells how much fits beside a driver."
        )
    return planned.queue_bytes


def _stale(present: Mapping[str, str], wanted: Collection[str], keeps_sensor: bool) -> list[str]:
    """What other firmware left in our folder, each folder after its contents. Even an empty one can hide a module."""
    needed = {*wanted, *folders_of(wanted)}
    return [
        path
        for path in sorted(present, reverse=True)
        if path not in needed and path.startswith(image.FOLDER + "/")
        if not (keeps_sensor and f"{path}/".startswith(image.SENSOR_FOLDER + "/"))
    ]


def _least_boots() -> int:
    """A board that takes a dead one's id must count on from above that one's boots, or it would pass for a replay."""
    return min(_MOST_STARTING_BOOTS, max(0, _BOOTS_PER_DAY * (date.today() - _FIRST_DAY).days))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _survey(repl: Repl) -> tuple[dict[str, str], dict[str, int]]:
    """The digests and the sizes of all files that may be ours. A folder has an empty digest, and no size."""
    repl.exec(_DEFINE_DIGESTS + f"sys.path[:0] = {[image.FOLDER, image.SENSOR_FOLDER]}")
    found = repl.value_of(f"digests({image.FOLDER!r}) + digests({image.MAIN!r}) + digests('boot.py')")
    return {path: digest for path, digest, _ in found}, {path: size for path, digest, size in found if digest}


def _is_ours(repl: Repl, script: str) -> bool:
    repl.exec(f"with open({script!r}, 'rb') as file:\n start = file.read(256)")
    return bool(repl.value_of(f"not start or {image.MARK!r} in start"))


def _set_aside(repl: Repl, script: str) -> str:
    """Renames the user's main.py or boot.py, and returns its new name."""
    taken = {name.lower() for name in repl.value_of("os.listdir()")}
    names = (f"{script}.old{number or ''}" for number in range(len(taken) + 1))
    new_name = next(name for name in names if name not in taken)
    repl.exec(f"os.rename({script!r}, {new_name!r})")
    return new_name


def _replace(
    repl: Repl, present: Mapping[str, str], unwanted: Sequence[str], files: Mapping[str, bytes], renewal: str
) -> None:
    for path in unwanted:
        (repl.fs_rmfile if present[path] else repl.fs_rmdir)(path)
    for folder in sorted(folders_of(files) - present.keys()):
        repl.fs_mkdir(folder)
    for path in sorted(files.keys() - {SETTINGS, image.MAIN}):
        _copy(repl, path, files[path])
    if renewal:  # before the settings change, or an interruption could leave the old plan under the new key
        repl.exec(renewal)
    for path in (SETTINGS, image.MAIN):
        if path in files:
            _copy(repl, path, files[path])


def _copy(repl: Repl, path: str, data: bytes) -> None:
    """Only a whole and verified file gets its name."""
    draft = f"{image.FOLDER}/draft"
    repl.fs_writefile(draft, data, chunk_size=_CHUNK_BYTES)
    if repl.value_of(f"digests({draft!r})") != [(draft, _digest(data), len(data))]:
        raise MotelifeError(f"{path} was damaged on its way to {repl.device_name}. Check the cable, and flash again.")
    repl.exec(f"os.rename({draft!r}, {path!r})")


def _explained(error: BoardCodeError) -> str:
    last_line = str(error).rpartition("\n")[2]
    is_full = last_line.startswith("OSError") and ("ENOSPC" in last_line or last_line.endswith(" 28"))
    return "its file system is full. Delete some files with mpremote." if is_full else last_line
