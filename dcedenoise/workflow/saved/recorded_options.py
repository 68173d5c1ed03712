"""The options that an output's header records, held against those that the user names."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dcedenoise.core.errors import InputError
from dcedenoise.core.estimators import Estimator
from dcedenoise.core.options import Options
from dcedenoise.io.history import history_of
from dcedenoise.io.messages import refusal
from dcedenoise.io.record import FROM_A_FILE, Step

_SAME_NUMBER = 1e-5  # relative: a header has six digits


class RecordedOptions(Step):
    """The step that made a saved result."""

    def files_needed(self, given: Mapping[str, Any]) -> list[str]:
        """The options that were arrays, which no header can hold, and are not given."""
        return [name for name, word in FROM_A_FILE.items() if self.words.get(name) == word and name not in given]

    def options(self, path: Path, given: Mapping[str, Any]) -> Options:
        """The recorded ones, with the files, the hardware and the further digits of those that are `given`."""
        declarations = Options.declarations()
        if unknown := self.words.keys() - declarations.keys() - {"checksum"}:
            raise refusal(path, f"was made with {min(unknown)}, which this version lacks. Upgrade dcedenoise.")
        try:
            values = self.values()
            recorded = Options(**values)
        except ValueError as error:
            raise refusal(path, f"the options in its header are damaged ({error}). Denoise it again.") from error
        for name, value in given.items():
            # The first release did not record the spacing.
            is_free = not declarations[name].shapes_result or (name == "spacing" and name not in self.words)
            if not (is_free or self._agrees(name, value, getattr(recorded, name))):
                made = f"with {name}={self.words[name]}" if name in self.words else f"without {name}"
                flag = f"--{name.replace('_', '-')}"
                raise refusal(path, f"was made {made}, which {flag} contradicts. Leave out the flag, or --result.")
        options = Options(**values | dict(given))
        if "checksum" in self.words and not self.files_needed(given):
            self._check_files(path, options)
        return options

    def _agrees(self, name: str, given: Any, recorded: Any) -> bool:
        if isinstance(given, np.ndarray):
            return self.words.get(name) == FROM_A_FILE[name]
        if name == "estimator":
            return Estimator.parse(given) == Estimator.parse(recorded)
        if recorded is None or isinstance(given, str | int):
            return bool(given == recorded)
        return np.shape(given) == np.shape(recorded) and np.allclose(given, recorded, _SAME_NUMBER, 0)

    def _check_files(self, path: Path, options: Options) -> None:
        now = RecordedOptions.parse(history_of(options, None, denoised=True).description)
        if now is None or now.words.get("checksum") != self.words["checksum"]:
            flags = " and ".join(f"--{name}" for name in self.files_needed({}))
            cure = "Give what it was made with, and any --label; or leave that out, to view it without neighbourhoods."
            raise refusal(path, f"was made with other values than those of {flags}, as its checksum shows. {cure}")


def read_options(path: Path, record: RecordedOptions | None, given: Mapping[str, Any]) -> Options:
    """Without a record, the flags must say how the result was made."""
    if record:
        return record.options(path, given)
    try:
        return Options(**given)
    except InputError as error:
        raise refusal(path, f"records no options, so the flags must give them all: {error}") from error
