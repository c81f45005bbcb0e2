"""How a run is done, as opposed to the rules that it must meet."""

import os
from dataclasses import dataclass
from enum import Enum


class Engine(str, Enum):
    RULE = "rule"
    DIFF = "diff"


class Device(str, Enum):
    AUTO = "auto"
    CPU = "cpu"
    CUDA = "cuda"


class Symmetry(str, Enum):
    """Which symmetry the result keeps, about the centre of the source's bounding box."""

    AUTO = "auto"  # every one that the source has exactly
    NONE = "none"
    MIRROR_X = "mirror-x"  # x -> -x
    MIRROR_Y = "mirror-y"  # y -> -y
    MIRROR_XY = "mirror-xy"  # both of the above
    DIAGONAL = "diagonal"  # x <-> y
    ANTIDIAGONAL = "antidiagonal"  # x <-> -y
    ROTATE_180 = "rotate-180"
    ROTATE_90 = "rotate-90"
    SQUARE = "square"  # all eight


@dataclass(frozen=True)
class Options:
    """Settings of one run.

    Attributes:
        paper: Run the published flow on the whole mask, in place of local repair.
        pixel: The mask's pixel size in nm, or None for the flow's own.
        jobs: Threads or processes to use, or None for all cores. It never changes the result.
        scheduler: The address of a Dask scheduler to solve windows on.
        keep_topology: No island, hole or connection may appear or go.
        period: In nm. The layer is one period, from the origin. 0 means no period on that axis.
        checkpoint: A folder that keeps solved windows, so that an interrupted run can resume.
    """

    engine: Engine = Engine.RULE
    paper: bool = False
    pixel: float | None = None
    device: Device = Device.AUTO
    symmetry: Symmetry = Symmetry.AUTO
    jobs: int | None = None
    scheduler: str | None = None
    checkpoint: str | None = None
    keep_topology: bool = False
    period: tuple[float, float] | None = None

    @property
    def workers(self) -> int:
        if self.jobs is not None:
            return self.jobs
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
