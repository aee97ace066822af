"""The ids of links: seven characters that serve as a temporary designation."""

import re


def link_id(number: int) -> str:
    """L000001, L000002, ... M000000."""
    millions, rest = divmod(number, 1_000_000)
    return f"{chr(ord('L') + millions)}{rest:06}"


def is_link_id(text: str) -> bool:
    return re.fullmatch(r"[L-Z][0-9]{6}", text) is not None


def link_number(text: str) -> int:
    """The inverse of `link_id`. Raises ValueError for any other text."""
    if not is_link_id(text):
        raise ValueError(text)
    return 1_000_000 * (ord(text[0]) - ord("L")) + int(text[1:])
