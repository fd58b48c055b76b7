"""A node's energy price, the paper's λ: it rises while the node drains its battery faster than the rest."""

from math import exp


def clamp(value: float, low: float, high: float) -> float:
    """Not-a-number becomes `low`."""
    return high if value > high else value if value > low else low


def excess_drain(drain: float, mean_drain: float) -> float:
    """From -1 to 1. A drain is a share of the battery per slotframe, and the mean is Σ λ·drain / Σ λ over all nodes."""
    return clamp(drain / mean_drain - 1, -1.0, 1.0) if mean_drain > 0 else 0.0


def next_energy_price(
    price: float, excess: float, last_excess: float, price_sum: float, floor: float, reach: "float | None" = None
) -> float:
    """One step of at most `reach`, or of the price itself. It ends between `floor` and 1 whatever the arguments.

    The change in the excess damps the swing between prices and rates. Σ λ is drawn towards 1 only gently, because a
    full correction overshoots when the sum is a few rounds old.
    """
    step = clamp(0.1 * excess + 0.7 * (excess - last_excess), -1.0, 1.0) * (price if reach is None else reach)
    return clamp((price + step) * exp(-0.25 * clamp(price_sum - 1, -1.0, 1.0)), floor, 1.0)
