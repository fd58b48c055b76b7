"""Where each region's rules apply. The outlines are coarse: within some 100 km of a border they may be wrong."""

from itertools import pairwise

Outline = tuple[tuple[float, float], ...]  # longitude and latitude

# The European Union, the EFTA states, the United Kingdom and the western Balkans.
_EUROPE: Outline = (
    (-10, 36), (-5.6, 35.98), (-2, 36.4), (8, 38.3), (11.8, 37.6), (14, 35.6), (23, 34.6), (34.8, 34.4), (34.8, 35.8),
    (28.3, 35.8), (26, 38.5), (26, 40.7), (26.6, 41.7), (28.2, 42), (29.8, 45.2), (28.2, 45.5), (26.6, 48.2),
    (22.9, 48), (22.2, 48.4), (24.1, 50.5), (23.5, 53.9), (25.7, 54.2), (28.2, 56.2), (27.4, 57.6), (28.1, 59.4),
    (27.8, 60.5), (31.5, 62.9), (28.8, 69), (31.2, 70.4), (25, 71.5), (-25, 67), (-25, 63), (-11, 51),
)  # fmt: skip
_CONTIGUOUS_STATES: Outline = (
    (-125, 48.4), (-123.2, 48.25), (-123.1, 49), (-95, 49), (-89.5, 48), (-84.5, 46.5), (-82.4, 45.3), (-82.5, 42.6),
    (-83.1, 42.25), (-83.1, 41.9), (-82.4, 41.7), (-79, 42.8), (-79.1, 43.4), (-76.6, 43.7), (-74.8, 45), (-71.5, 45),
    (-69.2, 47.4), (-67.8, 47.1), (-66.9, 44.7), (-69.5, 41), (-75, 35), (-80.5, 31), (-79.8, 26.5), (-80.3, 24.4),
    (-83, 24.4), (-97.1, 25.9), (-99.1, 26.4), (-101.4, 29.8), (-103.2, 29), (-106.5, 31.7), (-108.2, 31.75),
    (-108.2, 31.3), (-111.1, 31.3), (-114.8, 32.5), (-117.2, 32.53), (-121, 33.8), (-125, 40),
)  # fmt: skip
_ALASKA: Outline = ((-169, 52), (-141, 59), (-141, 72), (-169, 72))
_HAWAII: Outline = ((-161, 18.5), (-154, 18.5), (-154, 22.5), (-161, 22.5))

# Each territory's outlines, and its regions with the most useful first.
TERRITORIES: dict[str, tuple[tuple[Outline, ...], tuple[str, ...]]] = {
    "Europe": ((_EUROPE,), ("eu868", "eu869")),
    "the United States": ((_CONTIGUOUS_STATES, _ALASKA, _HAWAII), ("us915", "us915-low")),
}


def territory_at(lat: float, lon: float) -> str | None:
    for name, (outlines, _) in TERRITORIES.items():
        if any(_is_inside(outline, lat, lon) for outline in outlines):
            return name
    return None


def _is_inside(outline: Outline, lat: float, lon: float) -> bool:
    """From inside, a line due east crosses the outline an odd number of times."""
    crossings = sum(
        lon < lon_a + (lat - lat_a) * (lon_b - lon_a) / (lat_b - lat_a)
        for (lon_a, lat_a), (lon_b, lat_b) in pairwise((*outline, outline[0]))
        if (lat_a > lat) != (lat_b > lat)
    )
    return crossings % 2 == 1
