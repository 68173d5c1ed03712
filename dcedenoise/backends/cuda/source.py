"""The kernel's source, options and specialisations, as NVRTC gets them."""

from __future__ import annotations

import re
from pathlib import Path

from dcedenoise.timeblocks import TimeBlocks

OPTIONS = ("--std=c++17", "--fmad=false")
FRAMES_OF_EACH_KERNEL = (16, 32, 48, 64, 96, 128)

_PACKAGE = Path(__file__).resolve().parents[2]
_INCLUDE = re.compile(r'#include "(.+)"')


def kernel_name(blocks: TimeBlocks) -> str:
    """The specialisation for curves of this length."""
    return f"dce::grow<{blocks.rows}, {str(blocks.chunks > 1).lower()}>"


def kernel_names() -> tuple[str, ...]:
    return tuple(kernel_name(TimeBlocks(frames)) for frames in FRAMES_OF_EACH_KERNEL)


def text() -> str:
    """The kernel with its headers pasted in, because CuPy's cache would not notice a change in an included file."""
    installed = _PACKAGE / "kernels"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "kernels"
    return "\n".join(_paste(folder / "cuda" / "grow.cu", set())) + "\n"


def _paste(path: Path, pasted: set[Path]) -> list[str]:
    if path in pasted:
        return []
    pasted.add(path)
    lines = [f'#line 1 "{path.name}"']
    for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1):
        if include := _INCLUDE.match(line):
            lines += [*_paste((path.parent / include[1]).resolve(), pasted), f'#line {number + 1} "{path.name}"']
        else:
            lines.append("" if line == "#pragma once" else line)
    # CuPy writes the source to a file in the locale's encoding, which may lack the symbols in our comments.
    return [line.encode("ascii", "replace").decode() for line in lines]
