"""The two exceptions that callers are meant to catch."""


class InputError(ValueError):
    """Bad input. The message is one line that names the file, the cause and the remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(" ".join(message.splitlines()))


class Cancelled(Exception):
    """The run was stopped through its `Progress`."""
