"""Blank figures, for tests of everything else that a command writes. Drawing takes longer than all the rest."""

from contextlib import contextmanager
from unittest import mock

from matplotlib.figure import Figure

from dcedenoise.inspection.figure import class_sheet, perfusion_sheet


@contextmanager
def blank_figures():
    def draw(*_):
        return Figure((0.1, 0.1))

    with (
        mock.patch.multiple(perfusion_sheet, draw=draw, draw_montage=draw),
        mock.patch.object(class_sheet, "draw", draw),
    ):
        yield
