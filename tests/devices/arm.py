"""Builds a stand-alone program from kernels/ for 64-bit ARM, runs it under qemu, and reads its machine code.

A driver includes driver.h, which reads the arrays that `run` is given and sends back those that it returns.
`Program(..., target=HOST)` builds the same for this machine, for what needs a compiler flag or a sanitizer.
"""

import os
import re
import shutil
import subprocess
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

KERNELS = Path(__file__).parents[2] / "kernels"

# As CMakeLists.txt builds the extension, with DCEDENOISE_STRICT.
_FLAGS = ("-std=c++17", "-O3", "-ffp-contract=off", "-Wall", "-Wextra", "-Wshadow", "-Werror")
_INSTRUCTION = re.compile(r" *([0-9a-f]+):\t(.*)")
_BRANCH = re.compile(r"(?:b|b\.\w+|cbn?z|tbn?z) (?:.*, )?([0-9a-f]+) <")
_NEON_ARRANGEMENT = re.compile(r"\bv\d+\.(\d+[bhsd])\b")


class Target(NamedTuple):
    prefix: str  # of the compiler's and objdump's names
    runner: tuple[str, ...]
    flags: tuple[str, ...]
    packages: str  # Debian's


ARM = Target("aarch64-linux-gnu-", ("qemu-aarch64",), ("-static",), "g++-aarch64-linux-gnu and qemu-user")
HOST = Target("", (), (), "g++")


class Program:
    """Skips the test without the tools, or fails it if CI=true."""

    def __init__(self, folder, *sources, flags=(), target=ARM):
        for tool in (f"{target.prefix}g++", f"{target.prefix}objdump", *target.runner):
            if not shutil.which(tool):
                (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(
                    f"no {tool}: install {target.packages}"
                )
        self._target, self._path = target, folder / "program"
        self.command = (*target.runner, self._path)
        includes = (f"-I{KERNELS}", f"-I{Path(__file__).parent}")
        _output(f"{target.prefix}g++", *_FLAGS, *target.flags, *flags, *includes, *sources, "-o", self._path)

    def run(self, inputs, outputs):
        """Sends the arrays or NumPy scalars in `inputs`, and fills the arrays in `outputs`."""
        message = b"".join(np.uint64(part.nbytes).tobytes() + part.tobytes() for part in inputs)
        answer, offset = _output(*self.command, given=message), 0
        assert len(answer) == sum(array.nbytes for array in outputs)
        for array in outputs:
            array[...] = np.frombuffer(answer, array.dtype, array.size, offset).reshape(array.shape)
            offset += array.nbytes

    def loops(self, name):
        """The instructions of each innermost loop, in the ARM functions whose C++ names match the pattern."""
        functions = [text for text in self._functions if re.search(name, text.partition("\n")[0])]
        assert functions, f"no function matches {name}"
        return [loop for function in functions for loop in _innermost_loops(function)]

    @cached_property
    def _functions(self):
        return _output(f"{self._target.prefix}objdump", "-dC", "--no-show-raw-insn", self._path).decode().split("\n\n")


def neon(instructions):
    """Those that work on vectors, each as its name and the arrangement of its result, such as "cmgt.16b"."""
    arrangements = ((text.split()[0], _NEON_ARRANGEMENT.search(text)) for text in instructions)
    return [f"{name}.{arrangement[1]}" for name, arrangement in arrangements if arrangement]


def _innermost_loops(function):
    lines = filter(None, map(_INSTRUCTION.match, function.splitlines()))
    code = {int(line[1], 16): line[2].replace("\t", " ") for line in lines}
    branches = {at: int(branch[1], 16) for at, text in code.items() if (branch := _BRANCH.match(text))}
    backward = {end: start for end, start in branches.items() if min(code) <= start <= end}
    for end, start in backward.items():
        if not any(start <= other < end for other in backward):
            yield [text for at, text in code.items() if start <= at <= end]


def _output(*command, given=None):
    done = subprocess.run(command, input=given, capture_output=True, timeout=900)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout
