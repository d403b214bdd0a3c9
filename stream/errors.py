"""The one error that users are meant to see."""


class InputError(ValueError):
    """Unusable input or options. The message names the cause and, where there is one, the fix."""
