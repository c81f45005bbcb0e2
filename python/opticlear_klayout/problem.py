"""What the user is told when something cannot be done."""


class Problem(Exception):
    """The message names the cause and the remedy. `details` is a log for those who want one."""

    def __init__(self, message: str, details: str = "") -> None:
        super().__init__(message)
        self.details = details


class BackendProblem(Problem):
    """The backend is missing or broken, so that setting it up again may help."""

    def __init__(self, cause: str, remedy: str, details: str) -> None:
        super().__init__(f"{cause}\n\n{remedy}", details)
        self.cause = cause
