import shutil
from pathlib import Path

from dcedenoise.devices import gpu
from dcedenoise.median.backends.cuda import kernel_text

KERNELS = Path(__file__).parents[4] / "kernels"


def test_headers_are_pasted_once_and_lines_keep_their_numbers():
    text, checked = kernel_text(), set()
    assert text.isascii() and "#include" not in text
    for line in text.splitlines():
        if line.startswith("#line"):
            _, number, name = line.replace('"', "").split()
            (path,) = (path for folder in ("", "median", "median/cuda") for path in (KERNELS / folder).glob(name))
            original, at = path.read_text(encoding="utf-8").splitlines(), int(number)
            continue
        assert (name, at) not in checked
        assert line == original[at - 1] or not line or not original[at - 1].isascii()
        checked.add((name, at))
        at += 1
    assert {name for name, _ in checked} >= {"grow.cu", "lanes.h", "voxel.h", "plan.h"}


def test_an_installed_package_uses_its_own_copy(tmp_path, monkeypatch):
    expected = kernel_text()
    shutil.copytree(KERNELS, tmp_path / "dcedenoise" / "kernels", ignore=shutil.ignore_patterns("cpu"))
    monkeypatch.setattr(gpu, "_PACKAGE", tmp_path / "dcedenoise")
    assert kernel_text() == expected
