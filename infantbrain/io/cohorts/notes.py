"""Warnings that may concern hundreds of a cohort's scans, each given once."""

_MOST_NAMED = 5


class Notes:
    def __init__(self) -> None:
        self._about: dict[str, dict[str, None]] = {}

    def add(self, text: str, about: str) -> None:
        """`text` has no full stop, since what it is `about` follows it."""
        self._about.setdefault(text, {})[about] = None

    def warnings(self) -> list[str]:
        return [f"{text} ({listed(list(names))})." for text, names in self._about.items()]


def listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
