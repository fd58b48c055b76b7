"""Makes sure that a board has room for the files that `flash` is to copy, before anything on it changes."""

from collections.abc import Mapping

from motelife.errors import MotelifeError
from motelife.fleet.flashing import image
from motelife.fleet.flashing.repl import Repl
from motelife.fleet.flashing.volume import SECTOR_BYTES, first_page, taken_bytes
from motelife.model.boards import BOARDS
from motelife_protocol.board_limits import PAGE_BYTES

_FLASH_DEVICE = "motelife_firmware.boards.flash_device"
_STORE_FILE = "motelife.store"
_SPARE_BLOCKS = 2  # for a draft of the settings, and for gaps among a folder's entries
_FRESH_SCRIPTS = ("boot.py", "main.py")  # which MicroPython puts on a new file system, with these lines of code:
_FRESH_CODE = {b"", b"import machine", b"import pyb"}
_MOST_FRESH_BYTES = 1024

# These run on the board.
_READ_BOOT_SECTOR = f"""
flash, page = open_flash(), bytearray({PAGE_BYTES})
flash.readblocks(0, page)
"""
_WRITE_FIRST_PAGE = """
page[:], start = bytes(len(page)), {!r}
page[: len(start)] = start
flash.writeblocks(0, page)
flash.ioctl(3, 0)
"""


def needs_new_volume(repl: Repl) -> bool:
    """Whether the file system still covers the pages that this board's store needs."""
    volume_bytes = BOARDS[repl.model].volume_bytes
    if not volume_bytes:
        return False
    repl.exec(image.source_of(_FLASH_DEVICE) + _READ_BOOT_SECTOR)
    return bool(repl.value_of(f"bytes(page[:{SECTOR_BYTES}])") != first_page(volume_bytes)[:SECTOR_BYTES])


def make_new_volume(repl: Repl, wanted: Mapping[str, bytes]) -> None:
    """After `needs_new_volume`. It clears the board's memory too."""
    spec = BOARDS[repl.model]
    if own := [name for name in repl.value_of("sorted(os.listdir())") if not _is_fresh(repl, name)]:
        raise MotelifeError(
            f"The first flash of a {spec.title} makes its file system smaller, which erases every file. The board on "
            f"{repl.device_name} holds {', '.join(own)}. Save what you need with mpremote, delete them, and try again."
        )
    _require_fit(repl, wanted, {}, spec.volume_bytes - PAGE_BYTES, SECTOR_BYTES)
    repl.exec(_WRITE_FIRST_PAGE.format(first_page(spec.volume_bytes).rstrip(b"\0")))
    repl.start_afresh()  # which mounts it
    if needs_new_volume(repl):
        raise MotelifeError(f"The board on {repl.device_name} did not keep its new file system. Flash it again.")


def require_room(repl: Repl, wanted: Mapping[str, bytes], ours: Mapping[str, int], kept: Mapping[str, int]) -> None:
    """`ours` has the sizes of the files that an earlier `flash` left, and `kept` of those that stay beside `wanted`."""
    block_bytes, _, _, free_blocks, *_ = repl.value_of("os.statvfs(os.getcwd())")
    room_bytes = block_bytes * free_blocks + taken_bytes(ours, block_bytes)
    if store_bytes := BOARDS[repl.model].store_file_bytes:  # the first boot makes it, or makes it longer
        has_store = repl.value_of(f"{_STORE_FILE!r} in os.listdir()")
        room_bytes -= max(0, store_bytes - (repl.value_of(f"os.stat({_STORE_FILE!r})[6]") if has_store else 0))
    _require_fit(repl, wanted, kept, room_bytes, block_bytes)


def _require_fit(
    repl: Repl, wanted: Mapping[str, bytes], kept: Mapping[str, int], room_bytes: int, block_bytes: int
) -> None:
    sizes = {**kept, **{path: len(data) for path, data in wanted.items()}}
    lacking_bytes = taken_bytes(sizes, block_bytes) + _SPARE_BLOCKS * block_bytes - room_bytes
    if lacking_bytes <= 0:
        return
    sensor_bytes = sum(size for path, size in sizes.items() if path.startswith(image.SENSOR_FOLDER + "/"))
    raise MotelifeError(
        f"The {BOARDS[repl.model].title} on {repl.device_name} lacks {lacking_bytes:,} bytes for these files, so it is "
        f"unchanged. Your reading and its modules compile to {sensor_bytes:,} bytes. Shorten them, delete other files "
        "with mpremote, or do without --line-numbers."
    )


def _is_fresh(repl: Repl, name: str) -> bool:
    if name not in _FRESH_SCRIPTS or repl.value_of(f"os.stat({name!r})[6]") > _MOST_FRESH_BYTES:
        return False
    return {line.partition(b"#")[0].strip() for line in bytes(repl.fs_readfile(name)).splitlines()} <= _FRESH_CODE
