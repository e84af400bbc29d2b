"""Names as people type them: in any letter case, with `-` or `_`, and sometimes misspelt."""

from collections.abc import Collection
from difflib import get_close_matches

from vdenoise.errors import ConfigError


def match_name(typed: object, names: Collection[str], kind: str, where: str = "") -> str:
    """Return the one of `names` that was meant, or raise an error that offers the nearest."""
    by_spelling = {_folded(name): name for name in names}
    spelling = _folded(str(typed))
    if spelling in by_spelling:
        return by_spelling[spelling]
    if ":" in spelling and spelling.partition(":")[0] in by_spelling:
        advice = "; put a space after the colon"
    elif near := get_close_matches(spelling, by_spelling, n=1):
        advice = f", did you mean {by_spelling[near[0]]!r}?"
    else:
        advice = f"; choose from {', '.join(names)}" if names else "; there are none"
    raise ConfigError(f"{where}{': ' if where else ''}unknown {kind} {str(typed)[:60]!r}{advice}")


def suggestion(word: str, names: Collection[str]) -> str:
    """Return the end of a message that offers the nearest name. It is empty if none is near."""
    near = get_close_matches(word, names, 1, 0.7)
    return f", did you mean {near[0]!r}?" if near else ""


def _folded(name: str) -> str:
    return name.strip().casefold().replace("-", "_")
