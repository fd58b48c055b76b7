"""The way back from a scenario's metres to the coordinates in which the user's file gave the site."""

from dataclasses import dataclass

from motelife.files.sites.positions.systems import Grid
from motelife.files.tables.headings import METRES_PER_UNIT


@dataclass(frozen=True)
class OwnCoordinates:
    """The default is a file in metres, which the scenario keeps as they are."""

    metres_per_unit: float = 1.0  # of x and y
    metres_per_height_unit: float = 1.0
    is_projected: bool = False  # whether the scenario's x and y were made from degrees, and are not the file's
    is_guessed: bool = False  # whether only the numbers themselves said that they are degrees
    grid: Grid | None = None  # the file's system, if those degrees came from one

    @property
    def unit(self) -> str:
        """The name of the unit of x and y, as `--crs` takes it, or nothing for an unusual one."""
        units = {"m": 1.0} | METRES_PER_UNIT
        return next((name for name, size in units.items() if abs(size / self.metres_per_unit - 1) < 1e-9), "")
