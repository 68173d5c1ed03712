"""The library's errors and warnings, in the widget's words."""

from __future__ import annotations

import re

from dcedenoise import DcedenoiseError

_CONTROLS = {
    "refine": "Refine",
    "motion": "Motion",
    "reference": "Reference frame",
    "sigma": "Noise",
    "times": "Frame interval",
    "artery": "Artery",
    "vein": "Vein",
    "baseline": "Baseline frames",
}
# Such as "--motion rigid or deformable (motion=)": a flag, perhaps a value, and the same as a keyword.
_FLAG = re.compile(rf"(?<!\S)--({'|'.join(_CONTROLS)})\b")
_KEYWORD = re.compile(rf" \((?:{'|'.join(_CONTROLS)})=\w*\)|, or replace it with --force \(overwrite=True\)")


def counted(count: int, thing: str) -> str:
    """Such as "1 slice" or "9 slices"."""
    return f"{count} {thing}{'' if count == 1 else 's'}"


def in_plain_words(trouble: Exception | str) -> str:
    """One message, which names the widget's controls where the library names flags."""
    if isinstance(trouble, str | DcedenoiseError):
        return _FLAG.sub(lambda flag: f"“{_CONTROLS[flag[1]]}”", _KEYWORD.sub("", str(trouble)))
    if isinstance(trouble, MemoryError):
        return "Out of memory. Remove some layers, or use the `dcedenoise` command, which works slice by slice."
    if isinstance(trouble, OSError):
        return f"{trouble}. Check the path and its permissions."
    return f"Unexpected {type(trouble).__name__} ({trouble}). This is a fault in dcedenoise: please report it."
