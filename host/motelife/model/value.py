"""The base of every value that is stored in a scenario or a plan."""

from pydantic import BaseModel, ConfigDict


class Value(BaseModel):
    """Frozen, finite, and strict about keys, so that a misspelt one is never ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
