"""The last lines that a solve prints, which wait until its status is in GALAHAD's terms."""

import re
from dataclasses import replace

from bgo.driver.report.printing import STDERR, check_streams, layers_of, write_lines
from bgo.model.options import LayerOptions, Options
from bgo.model.result import Result

_SILENT = -1
_STATUS_LINE = re.compile(r"status -?\d+: ")


class _WithoutStatus:
    """Passes a run's lines on to the stream `unit`, except the one that gives its status."""

    def __init__(self, unit: object) -> None:
        self._plain = LayerOptions(out=unit)  # type: ignore[arg-type]

    def write(self, text: str) -> None:
        if not _STATUS_LINE.search(text):
            write_lines(self._plain, self._plain.out, text.removesuffix("\n"))


def without_closing(options: Options) -> Options:
    """Options under which a run prints all but its status and its error."""
    check_streams(options)
    if not any(layer.print_level > 0 for layer in layers_of(options).values()):
        return options
    inner = {name: replace(layer, error=_SILENT) for name, layer in layers_of(options).items()}
    top = inner.pop("bgo")
    return replace(top, out=_WithoutStatus(options.out), **inner)  # type: ignore[arg-type,return-value]


def print_closing(options: Options, result: Result) -> None:
    if options.print_level > 0:
        write_lines(options, options.out, f"status {result.status:d}: {result.message}")
    for name, layer in layers_of(options).items() if result.status < 0 else ():
        if layer.print_level > 0 and layer.error != STDERR:  # 0 silences errors
            write_lines(layer, layer.error, f"{name.upper()} error: {result.message}")
            return
