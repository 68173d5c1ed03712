"""The library's messages in the command's words. They are written for Python too, where options are keywords."""

from __future__ import annotations

import re
from collections.abc import Container

# Such as the brackets of "--artery (artery=)" and "--force (overwrite=True)".
_KEYWORD = re.compile(r""" \(`?[a-z_]+=(True|False|None|"\w*"|'\w*')?`?\)""")
# A keyword that begins a sentence about its value, or that no English word could be taken for.
_NAME = re.compile(r"^[a-z]+(?= (?:is|has|must|spans|estimates|chooses) )|(?<!\S)[a-z]+(?:_[a-z]+)+(?=[,.]?(?: |$))")


def without_keywords(message: str) -> str:
    return _KEYWORD.sub("", message)


def with_flags(message: str, options: Container[str]) -> str:
    """Such as "--max-size is 0" for "max_size is 0". `options` are the command's, as keywords."""
    return _NAME.sub(lambda name: flag_of(name[0]) if name[0] in options else name[0], message)


def flag_of(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"
