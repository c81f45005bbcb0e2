"""What the steering achieved, for the terminal, the JSON report and the HTML report."""

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .comparison import Comparison


class Stop(str, Enum):
    """Why the steering ended."""

    BUDGET = "budget"
    CONVERGED = "converged"
    INTERRUPTED = "interrupted"
    FAILED = "failed"


_ENDINGS = {
    Stop.BUDGET: "the budget is spent",
    Stop.CONVERGED: "more would gain little",
    Stop.INTERRUPTED: "interrupted, so this is the best legal design up to then",
    Stop.FAILED: "the solver failed, so this is the best legal design up to then",
}


@dataclass(frozen=True)
class OpticsReport:
    """The optical side of a run.

    Attributes:
        goal: "objective", "sensitivity" or "keep-optics".
        stopped: Why the steering ended.
        solves: How many designs were simulated.
        first_merit: The merit after plain legalization, or None if it was never measured. For a sensitivity
            map it is the predicted change from the source, and for the built-in model it is minus the
            summed squared difference from the source's S-parameters.
        merit: The same for the design that was returned.
        moved_nm: The furthest that the steering moved a vertex.
        solver_seconds: The time spent simulating.
        seconds: The time of the whole run, with the plain legalization.
        error: What went wrong in the solver, if anything did.
        comparison: The built-in model's S-parameters and fields.
    """

    goal: str
    stopped: Stop
    solves: int
    first_merit: float | None
    merit: float | None
    moved_nm: float
    solver_seconds: float
    seconds: float
    error: str | None = None
    comparison: "Comparison | None" = None

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the model's settings."""
        return self.comparison.warnings() if self.comparison else []

    def summary_lines(self) -> list[str]:
        return self._headlines() + (self.comparison.summary_lines() if self.comparison else [])

    def as_json(self) -> dict[str, Any]:
        return {
            "goal": self.goal,
            "stopped": self.stopped.value,
            "error": self.error,
            "warnings": self.warnings,
            "solves": self.solves,
            "first_merit": self.first_merit,
            "merit": self.merit,
            "moved_nm": round(self.moved_nm, 1),
            "solver_seconds": round(self.solver_seconds, 3),
            "seconds": round(self.seconds, 3),
            "model": self.comparison.as_json() if self.comparison else None,
            "summary": self.summary_lines(),
        }

    def as_html(self) -> str:
        from .page import section

        return section(self._headlines(), self.comparison)

    def _headlines(self) -> list[str]:
        moved = f"edges moved by up to {self.moved_nm:.0f} nm" if self.moved_nm else "no edge moved"
        if self.goal == "sensitivity" and self.stopped is Stop.CONVERGED:
            lines = [f"Optics: {moved}, by the sensitivity map."]
        else:
            solves = f"{self.solves} solve{'s' * (self.solves != 1)}"
            lines = [f"Optics: {moved} in {solves}; {_ENDINGS[self.stopped]}."]
        if self.error:
            lines.append(f"Solver error: {self.error}")
        if self.first_merit is not None and self.merit is not None and self.comparison is None:
            name = "Merit" if self.goal == "objective" else "Change of merit, to first order"
            lines.append(f"{name}: {self.first_merit:.4g} after plain legalization, {self.merit:.4g} now.")
        return lines
