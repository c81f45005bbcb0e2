"""Things that recur all over a chip, kept once with the list of their places."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Generic, Protocol, TypeVar

import klayout.db as db
import numpy as np
from numpy.typing import NDArray

Offsets = NDArray[np.int64]  # (n, 2): x, y


class Movable(Protocol):
    def transformed(self, trans: db.ICplxTrans, /) -> Any: ...


T = TypeVar("T", bound=Movable)


@dataclass
class Placed(Generic[T]):
    """Violations, changes or events. Counting them is free, and each is moved into place only on demand."""

    batches: list[tuple[Sequence[T], Offsets]] = field(default_factory=list)

    def add(self, items: Sequence[T], offsets: Offsets) -> None:
        if len(items) and len(offsets):
            self.batches.append((items, offsets))

    def __len__(self) -> int:
        return sum(len(items) * len(offsets) for items, offsets in self.batches)

    def __iter__(self) -> Iterator[T]:
        for items, offsets in self.batches:
            yield from _copies(items, offsets)

    def tally(self, key: Callable[[T], str]) -> Counter[str]:
        """How many there are of each `key`, which must not depend on the place."""
        found: Counter[str] = Counter()
        for items, offsets in self.batches:
            found.update({name: count * len(offsets) for name, count in Counter(map(key, items)).items()})
        return found

    def largest(self, count: int, key: Callable[[T], float]) -> list[T]:
        """At most `count` of them, largest first. `key` must not depend on the place."""
        distinct = ((item, offsets) for items, offsets in self.batches for item in items)
        leaders = heapq.nlargest(count, distinct, lambda entry: key(entry[0]))
        return list(islice((copy for item, offsets in leaders for copy in _copies([item], offsets)), count))


def _copies(items: Sequence[T], offsets: Offsets) -> Iterator[T]:
    for x, y in offsets:
        shift = db.ICplxTrans(1.0, 0.0, False, int(x), int(y))
        yield from (item.transformed(shift) for item in items) if x or y else items
