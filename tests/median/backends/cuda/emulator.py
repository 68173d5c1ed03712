"""Builds CUDA source, unchanged, against emulation/ with ASan and UBSan, and launches it."""

import os
import subprocess
from pathlib import Path

import numpy as np

ORDERS = ("forward", "reverse", "shuffled")

_SOURCES = Path(__file__).parent / "emulation"
_WARNINGS = ("-Wall", "-Wextra", "-Wshadow", "-Werror", "-Wno-unknown-pragmas")
_COMPILER = ("g++", "-std=c++17", *_WARNINGS, "-fcf-protection=none", f"-I{_SOURCES}")
_SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
# Leaks do not matter in a program of one launch, and ASan's second stack cannot follow fibers.
_ASAN_OPTIONS = "detect_leaks=0:detect_stack_use_after_return=0"


class Fault(Exception):
    """A launch did what a GPU would not forgive, or would get wrong in silence."""


class Emulator:
    def __init__(self, folder):
        self._folder = folder
        self._programs = {}
        self._warp = folder / "warp.o"
        _compile("-O2", "-c", _SOURCES / "warp.cpp", "-o", self._warp)

    def build(self, code, name):
        """The program that launches the kernel of that name."""
        if (code, name) not in self._programs:
            program = self._folder / f"kernel{len(self._programs)}"
            main = program.with_suffix(".cpp")
            main.write_text(f'#include "launch.h"\n{code}\nint main() {{ return emulation::launch(dce::{name}); }}\n')
            _compile("-O1", "-g1", *_SANITIZERS, main, self._warp, "-o", program)
            self._programs[code, name] = program
        return self._programs[code, name]


def launch(program, blocks, threads, shared_bytes, order, arguments):
    """Arguments are NumPy scalars, and contiguous arrays, which are updated in place."""
    header = map(np.uint32, (blocks, threads, shared_bytes, ORDERS.index(order)))
    done = subprocess.run(
        [program],
        input=b"".join(map(_encode, (*header, *arguments))),
        capture_output=True,
        env={**os.environ, "ASAN_OPTIONS": _ASAN_OPTIONS},
        timeout=600,  # a broken kernel may never end
    )
    if done.returncode:
        raise Fault(done.stderr.decode())
    offset = 0
    for array in arguments:
        if isinstance(array, np.ndarray):
            array[...] = np.frombuffer(done.stdout, array.dtype, array.size, offset).reshape(array.shape)
            offset += array.nbytes


def _encode(argument):
    code = "*" * isinstance(argument, np.ndarray) + argument.dtype.str[1:]
    return b"".join(np.uint64(len(part)).tobytes() + part for part in (code.encode(), argument.tobytes()))


def _compile(*arguments):
    done = subprocess.run([*_COMPILER, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
