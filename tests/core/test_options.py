"""An option is declared once, and all else follows."""

import argparse
import inspect
from dataclasses import dataclass

import numpy as np

import dcedenoise
from dcedenoise.batching import validation
from dcedenoise.cli import arguments
from dcedenoise.core.options import DEFAULTS, Options, option
from tests.batching.helpers import QUICK, patient


@dataclass(frozen=True, kw_only=True, eq=False)
class MoreOptions(Options):
    gain: float = option(1.5, kind=float, help="a later addition")


def test_denoise_takes_and_explains_each_option():
    parameters = inspect.signature(dcedenoise.denoise).parameters
    for name in Options.declarations():
        assert parameters[name].default == getattr(DEFAULTS, name)
        assert f" {name}: " in dcedenoise.denoise.__doc__


def test_the_header_names_what_shapes_the_result():
    assert Options(threads=3, backend="numpy").describe() == (
        "Adaptive neighbourhood denoising: "
        "estimator=median sigma=estimated alpha=1 radius=auto max_size=149 mask=False refine=False"
    )
    given = Options(estimator=0.75, sigma=np.ones((2, 2)), radius=2.5, mask=np.ones((2, 2)), spacing=(5, 0.5, 0.5))
    assert given.describe().endswith(
        "estimator=0.75 sigma=map alpha=1 radius=2.5 max_size=149 mask=True refine=False spacing=5,0.5,0.5"
    )


def test_a_new_option_gets_its_flag_and_its_place_in_the_header(monkeypatch):
    monkeypatch.setattr(arguments, "Options", MoreOptions)
    monkeypatch.setattr(arguments, "DEFAULTS", MoreOptions())
    parser = argparse.ArgumentParser()
    arguments.add_method_arguments(parser)
    assert arguments.options_from(parser.parse_args(["--gain", "2"]), None).describe().endswith(" gain=2")


def test_a_new_option_makes_a_finished_series_stale_only_when_it_is_used(tmp_path, monkeypatch):
    folders = patient(tmp_path / "in" / "a").parent, tmp_path / "out"
    assert dcedenoise.batch(*folders, **QUICK).tally == "1 done"
    monkeypatch.setattr(validation, "Options", MoreOptions)
    assert dcedenoise.batch(*folders, dry_run=True, **QUICK).tally == "1 skipped"
    assert dcedenoise.batch(*folders, dry_run=True, gain=1.5, threads=1, **QUICK).tally == "1 skipped"
    assert dcedenoise.batch(*folders, dry_run=True, gain=2, **QUICK).tally == "1 pending"
