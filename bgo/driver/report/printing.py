"""What a run shows while it works: `print_level` lines and the progress bar."""

import math
import sys
from collections.abc import Sequence
from typing import Any, TextIO

import numpy as np

from bgo.driver.extras import import_extra
from bgo.driver.gate import Gate
from bgo.model.options import IterationOptions, LayerOptions, Options
from bgo.model.record import Note
from bgo.model.requests import EvalRequest, Gradient, Jacobian
from bgo.model.result import Result

STDOUT, STDERR = 6, 0  # Fortran's unit numbers


def layers_of(options: Options) -> dict[str, LayerOptions]:
    return {"bgo": options, "trb": options.trb, "ugo": options.ugo, "lhs": options.lhs}


def check_streams(options: Options) -> None:
    """Refuse a Fortran unit that would be written to but means nothing in Python."""
    for name, layer in layers_of(options).items():
        for control in ("out", "error") if layer.print_level > 0 else ():
            unit = getattr(layer, control)
            if isinstance(unit, int) and unit > 0 and unit != STDOUT:
                raise ValueError(
                    f"{control}={unit} in the {name} options is a Fortran unit that Python lacks; "
                    "use 6 (stdout), an open file, or -1 for silence"
                )


def write_lines(layer: LayerOptions, unit: int | TextIO, text: str) -> None:
    stream = {STDOUT: sys.stdout, STDERR: sys.stderr}.get(unit) if isinstance(unit, int) else unit
    prefix = layer.prefix
    # GALAHAD's prefix comes in quotes, which are not printed.
    if len(prefix.rstrip()) > 1 and prefix[0] == prefix.rstrip()[-1] and prefix[0] in "\"'":
        prefix = prefix.rstrip()[1:-1]
    if stream is not None:
        stream.write("".join(f"{prefix}{line}\n" for line in text.split("\n")))


class Printer:
    """Writes each layer's lines to its stream, behind its prefix."""

    def __init__(self, gate: Gate) -> None:
        self._gate, self._options = gate, gate.plan.options
        self._layers = layers_of(self._options)
        self._printed_f = math.inf
        problem = gate.plan.problem
        title = f"BGO {problem.name}".rstrip()
        self._say(1, f"{title}: {problem.n} variables, method {gate.plan.method}")
        self._say(1, f"{'attempts':>8} {'f':>23} {'|pg|':>10} {'f evals':>8} {'g evals':>8}")

    def update(self, upcoming: Sequence[EvalRequest] = ()) -> None:
        gate, record = self._gate, self._gate.record
        for note in record.notes:
            self._note(note)
        record.notes.clear()
        # An improvement waits for its gradient, if that is the next thing to be asked.
        waits = len(upcoming) == 1 and isinstance(upcoming[0], Gradient | Jacobian)
        if record.best.f < self._printed_f and not waits:
            self._printed_f = f = record.best.f
            with np.errstate(all="ignore"):
                pg = gate.answer.projected_norm(gate.answer.place(), gate.answer.gradient())
            slope = "-" if math.isnan(pg) else f"{pg:.3e}"
            self._say(
                1, f"{record.attempts:8} {f:23.15e} {slope:>10} {record.nfev:8} {record.njev:8}"
            )

    def close(self, result: Result) -> None:
        self.update()
        self._say(1, f"status {result.status.value}: {result.message}")
        if self._options.print_level > 4:
            names = self._gate.plan.problem.variable_names
            for i, value in enumerate(result.x):
                self._say(5, f"{names[i] if names else f'x[{i}]':>10} = {value:.15e}")
        if result.status < 0:
            for name, layer in self._layers.items():
                if layer.print_level > 0 and layer.error != STDERR:  # 0 silences errors
                    write_lines(layer, layer.error, f"{name.upper()} error: {result.message}")
                    break

    def _say(self, level: int, text: str) -> None:
        if self._options.print_level >= level:
            write_lines(self._options, self._options.out, text)

    def _note(self, note: Note) -> None:
        layer = self._layers[note.layer]
        if layer.print_level < note.level:
            return
        if isinstance(layer, IterationOptions):
            since = note.iteration - max(layer.start_print, 1)
            late = 0 <= layer.stop_print < note.iteration
            if since < 0 or late or since % max(layer.print_gap, 1):
                return
        values = (
            f"{k}={v:.8g}" if isinstance(v, float) else f"{k}={v}" for k, v in note.values.items()
        )
        write_lines(layer, layer.out, f"{note.layer.upper()} {note.iteration:5} {' '.join(values)}")


class ProgressBar:
    """A tqdm bar of objective evaluations, with the best value beside it."""

    def __init__(self, gate: Gate) -> None:
        self._gate, self._shown = gate, math.inf
        tqdm = import_extra("tqdm.auto", "progress", "progress=True").tqdm
        plan = gate.plan
        self._bar: Any = tqdm(total=plan.options.max_evals, desc=plan.problem.name, unit=" evals")

    def update(self, upcoming: Sequence[EvalRequest] = ()) -> None:
        record = self._gate.record
        if record.best.f < self._shown:
            self._shown = record.best.f
            self._bar.set_postfix_str(f"best={self._shown:.8g}", refresh=False)
        self._bar.update(record.nfev - self._bar.n)

    def close(self, result: Result) -> None:
        self.update()
        self._bar.close()


Display = Printer | ProgressBar


def displays_for(gate: Gate, progress: bool) -> list[Display]:
    displays: list[Display] = [ProgressBar(gate)] if progress else []
    if any(layer.print_level > 0 for layer in layers_of(gate.plan.options).values()):
        displays.append(Printer(gate))
    return displays
