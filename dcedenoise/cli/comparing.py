"""What `view` and `inspect` share: a series with its result, which is read from files or made now."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from dcedenoise import denoising
from dcedenoise.cli import arguments
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series

if TYPE_CHECKING:
    from dcedenoise.inspection.comparison import Comparison
    from dcedenoise.workflow.saved.result import SavedResult


class _StoreAndNote(argparse.Action):
    """Also notes that the flag was given, since even its default value may contradict a result's recorded options."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, values)
        namespace.typed = {*namespace.typed, self.dest}


def add_series_arguments(parser: argparse.ArgumentParser) -> None:
    """INPUT and --result. Call it before the method's flags are added."""
    parser.register("action", None, _StoreAndNote)
    parser.set_defaults(typed=set())
    arguments.add_input_arguments(parser)
    parser.add_argument(
        "--result",
        metavar="DENOISED",
        type=arguments.path,
        help="a saved result of INPUT, to open with its maps and its recorded options (default: denoise INPUT now)",
    )


def open_saved(args: argparse.Namespace, series: Series) -> SavedResult:
    from dcedenoise.workflow.saved.result import open_result

    files = arguments.options_from(argparse.Namespace(mask=args.mask, sigma=args.sigma, label=args.label), series)
    values = arguments.method_from(args) | {"mask": files.mask, "sigma": files.sigma}
    given = {name: value for name, value in values.items() if name in args.typed or value is True}
    return open_result(args.result, series, arguments.reading_from(args), given)


def denoise_now(series: Series, options: Options) -> Comparison:
    from dcedenoise.inspection.comparison import MemoryComparison
    from dcedenoise.inspection.shared_reading import thread_safe

    with arguments.progress_bar() as progress:
        return MemoryComparison(denoising.run(series, options, progress), thread_safe(series))
