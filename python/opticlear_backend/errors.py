"""The one error that users see."""


class InputError(ValueError):
    """The input or a setting cannot be used. The message names the cause and the remedy."""
