"""Builds programs around replay.h, and runs recorded calls through them.

A call is its signature, its packed bytes, the number of its arrays, and for each array the place of its address in
those bytes and its contents. Numbers have 8 bytes, and all other parts begin with their length.
"""

import itertools
import os
import subprocess
from pathlib import Path

import numpy as np

from dcedenoise.devices.gpu import BLOCK_THREADS, kernel_source, pasted_text
from dcedenoise.devices.passes import Packed

HERE, KERNELS = Path(__file__).parent, Path(__file__).parents[3] / "kernels"
CPU_SOURCES = [HERE / "as_cpu.cpp", *(file for file in sorted(KERNELS.glob("cpu/*.cpp")) if file.stem != "module")]
OPTIONS = ("-std=c++17", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", f"-I{KERNELS}", f"-I{HERE}")
SANITIZED = ("g++", *OPTIONS, "-O0", "-include", "checks.h", "-pthread")
SANITIZED += ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
_MARK = 0x7E57AB1E00000000  # stands for an address


class Fault(Exception):
    """A pass was stopped by a check."""


def build(command, sources, program):
    done = subprocess.run([*command, *sources, "-o", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return program


def all_kernels(calls, extra_source=""):
    """One text with the product's kernel for each signature, and each one's name in it."""
    distinct = {call.signature: call for call in calls}
    parts = [pasted_text("passes/cuda.h", *sorted({call.step.header for call in calls})), extra_source]
    names = {}
    for number, (signature, call) in enumerate(distinct.items()):
        names[signature] = f"{call.step.name}_{number}"
        source = kernel_source(call.step.header, call.step.name, call.types)
        kernel = source.removeprefix(pasted_text("passes/cuda.h", call.step.header))
        parts.append(f"#define {call.step.name}_kernel {names[signature]}\n{kernel}#undef {call.step.name}_kernel\n")
    return "".join(parts), names


def build_as_cuda(calls, folder, extra_source=""):
    text, names = all_kernels(calls, extra_source)
    added = "".join(f'add_kernel("{signature}", unpack_and_call<{name}>);\n' for signature, name in names.items())
    main = folder / "as_cuda.cpp"
    main.write_text(f'#include "as_cuda.h"\n{text}int main() {{\n{added}return launch_all({BLOCK_THREADS});\n}}\n')
    return build(SANITIZED, [main], folder / "as_cuda")


def assert_replays(command, calls):
    given = [call.fresh_arguments() for call in calls]
    stream = b"".join(map(_encoded, calls, given))
    environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(command, input=stream, capture_output=True, env=environment, timeout=900)
    if done.returncode:
        raise Fault(done.stderr.decode()[-4000:])
    offset = 0
    for call, arguments in zip(calls, given, strict=True):
        for array in _arrays(arguments):
            array[...] = np.frombuffer(done.stdout, array.dtype, array.size, offset).reshape(array.shape)
            offset += array.nbytes
        call.assert_gives(arguments)


def _encoded(call, arguments):
    marks = itertools.count(_MARK)
    data = Packed.of(arguments, call.step.grid(arguments), lambda _: next(marks)).data
    parts = [_sized(call.signature.encode()), _sized(data), _number(len(_arrays(arguments)))]
    for mark, array in enumerate(_arrays(arguments), _MARK):
        parts += [_number(data.index(_number(mark))), _sized(array.tobytes())]
    return b"".join(parts)


def _arrays(arguments):
    return [argument for argument in arguments if isinstance(argument, np.ndarray)]


def _number(value):
    return np.int64(value).tobytes()


def _sized(data):
    return _number(len(data)) + data
