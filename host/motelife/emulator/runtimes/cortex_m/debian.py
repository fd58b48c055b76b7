"""What the runtime takes from Debian: compilers, and MicroPython's source package."""

import shutil
from pathlib import Path

from motelife.emulator.runtimes.cortex_m.cache import make_once, run_tool
from motelife.errors import MotelifeError

SUITE = "trixie"  # it has MicroPython 1.25, where Debian 12's is too old for the firmware

_PROGRAMS = {"arm-none-eabi-gcc": "gcc-arm-none-eabi", "dpkg-source": "dpkg-dev", "gcc": "gcc", "make": "make"}
_HEADERS = (("arm-none-eabi-gcc", "libnewlib-arm-none-eabi"), ("gcc", "libc6-dev"))

_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"
_QUERY_TIMEOUT_S = 60
_FETCH_TIMEOUT_S = 300


def require_packages() -> None:
    missing = [package for program, package in _PROGRAMS.items() if not shutil.which(program)]
    missing += [package for compiler, package in _HEADERS if not _finds_libc(compiler)]
    if missing:
        raise MotelifeError(
            "The cortex-m runtime builds MicroPython with Debian's packages, and some are missing. "
            f"Install them: apt-get install {' '.join(sorted(missing))}"
        )


def micropython_source() -> Path:
    return make_once(f"source-{SUITE}", ["py/mkrules.mk", "py/vm.c"], _fetch)


def _finds_libc(compiler: str) -> bool:
    """A compiler that does not find a library prints its bare name."""
    if not shutil.which(compiler):
        return False
    path = run_tool("Looking for the C library", [compiler, "-print-file-name=libc.a"], Path.cwd(), _QUERY_TIMEOUT_S)
    return Path(path.strip()).is_absolute()


def _fetch(scratch: Path) -> Path:
    """With lists of its own, so that it needs no root and leaves the machine's apt as it is."""
    for folder in ("lists/partial", "cache/archives/partial", "parts"):
        (scratch / folder).mkdir(parents=True)
    (scratch / "sources.list").write_text(f"deb-src [signed-by={_KEYRING}] {_mirror()} {SUITE} main\n")
    places = {"Etc::SourceList": "sources.list", "Etc::SourceParts": "parts", "State::Lists": "lists", "Cache": "cache"}
    apt = ["apt-get", *(f"-oDir::{name}={scratch / place}" for name, place in places.items())]
    purpose = f"Fetching Debian {SUITE}'s source package micropython"
    run_tool(purpose, [*apt, "--error-on=any", "update"], scratch, _FETCH_TIMEOUT_S)
    run_tool(purpose, [*apt, "source", "micropython"], scratch, _FETCH_TIMEOUT_S)
    return next(path for path in scratch.glob("micropython-*") if path.is_dir())


def _mirror() -> str:
    """The one from which this machine installs Debian's packages."""
    if shutil.which("apt-get"):
        query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian"]
        if mirrors := run_tool("Reading apt's sources", query, Path.cwd(), _QUERY_TIMEOUT_S).split():
            return mirrors[0]
    raise MotelifeError(
        "The cortex-m runtime fetches MicroPython's source from this machine's Debian mirror, and apt knows of none. "
        "On Debian, run `apt-get update` first. Elsewhere, use a Debian container."
    )
