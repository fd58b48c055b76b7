"""What version 0.1.0 stored, in the folder 1/. Its own code wrote those files, so they are never edited."""

import tarfile
from pathlib import Path

import motelife

FOLDER = Path(__file__).parent / "1"
REAL_PLANS = ("pico", "nucleo", "spares", "measured", "shared", "uniform", "real")
IDEAL_PLANS = ("ideal", "rhombus")
KEY = bytes(range(32))
NETWORK = "e2c5ee265a1bca8b"
BOOTS = 1433


def plan_path(name):
    return FOLDER / f"{name}.plan.json"


def old_plan(name):
    return motelife.load_plan(plan_path(name))


def board_files(model, node):
    """From a board that ran pico.plan.json or nucleo.plan.json. The sink, "gate", has its firmware as well."""
    with tarfile.open(FOLDER / f"{model.partition('-')[0]}.boards.tar.gz") as archive:
        own = [member for member in archive if member.name.startswith(f"{node}/")]
        return {member.name.partition("/")[2]: archive.extractfile(member).read() for member in own}
