"""How an input file is to be read."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .density import Sampling


@dataclass(frozen=True)
class Reading:
    """`sampling` is None for a layout. `array_key` names one of several arrays in a file."""

    sampling: "Sampling | None" = None
    array_key: str | None = None

    def as_json(self) -> dict[str, Any]:
        """Its part of a report's settings."""
        return {"array": None if self.sampling is None else {**asdict(self.sampling), "key": self.array_key}}
