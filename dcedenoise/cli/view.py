"""`dcedenoise view`."""

from __future__ import annotations

import argparse
import os
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path

from dcedenoise.cli import arguments, comparing
from dcedenoise.cli.terminal import tell
from dcedenoise.core.errors import InputError
from dcedenoise.core.series import Series


def add_parser(subparsers: argparse._SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "view",
        help="explore a series and its neighbourhoods in the browser",
        description="Show a series beside its saved result, or denoise it first, on a page that only this computer "
        "can open. Nothing is written.",
        epilog="Example: dcedenoise view patient/ --result denoised/",
    )
    comparing.add_series_arguments(parser)
    overlays = parser.add_argument_group("overlays (without a folder, the page computes them on request)")
    overlays.add_argument(
        "--perfusion",
        metavar="FOLDER",
        type=arguments.path,
        help="written by `dcedenoise perfusion` (default: the one that a batch put beside --result)",
    )
    overlays.add_argument("--classes", metavar="FOLDER", type=arguments.path, help="written by `dcedenoise segment`")
    page = parser.add_argument_group("page")
    page.add_argument("--port", type=int, default=0, help="the port on 127.0.0.1 (default: any free one)")
    page.add_argument("--no-browser", action="store_true", help="only print the address")
    arguments.add_method_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    # Imported here, so that the other commands start without matplotlib.
    from dcedenoise.inspection.comparison import Comparison
    from dcedenoise.inspection.saved_comparison import SavedComparison
    from dcedenoise.inspection.web.routes import Routes
    from dcedenoise.inspection.web.server import Server

    series = arguments.open_input(args)
    perfusion = args.perfusion or (args.result and _perfusion_beside(args.result, series))
    with Server(args.port) as server:
        comparison: Comparison
        if args.result:
            comparison = SavedComparison(comparing.open_saved(args, series))
        else:
            options = arguments.options_from(args, series)
            _check_folders(perfusion, args.classes, series)
            if not options.motion:  # a correction keeps its own copy
                _ = series.data  # kept in memory, so that moving through the slices never waits for files
            comparison = comparing.denoise_now(series, options)
        routes = Routes(comparison, perfusion, args.classes)
        for note in filter(None, [*series.notes, comparison.correction]):
            tell(f"note: {note}")
        for doubt in routes.doubts:
            warnings.warn(doubt, stacklevel=1)
        with suppress(KeyboardInterrupt):  # from here on, the usual way to finish
            tell(f"Open {server.url}\nPress Ctrl-C to stop.")
            if not args.no_browser:
                _open_browser(server.url)
            server.serve(routes)
    return 0


def _perfusion_beside(result: Path, series: Series) -> Path | None:
    """A batch's. It was not asked for, so a fault in it must not keep the result from opening."""
    from dcedenoise.workflow.perfusion.layout import folder_beside

    place = Path(os.path.realpath(result))
    if not (place.name and os.path.isdir(folder := folder_beside(place))):  # noqa: PTH112 (it never raises)
        return None
    try:
        _check_folders(folder, None, series)
    except InputError as error:
        warnings.warn(f"The perfusion maps beside the result are not shown. {error}", stacklevel=1)
        return None
    return folder


def _check_folders(perfusion: Path | None, classes: Path | None, series: Series) -> None:
    """Raise unless they fit the series. It reads no map."""
    from dcedenoise.workflow.saved.analyses import open_classes, open_perfusion

    if perfusion:
        open_perfusion(perfusion, series)
    if classes:
        open_classes(classes, series)


def _open_browser(url: str) -> None:
    import webbrowser

    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        return  # a text browser would take over the terminal, and could not show the page
    # Some browsers return only when they are closed.
    threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
