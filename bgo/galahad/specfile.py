"""Reads GALAHAD's specification files into `Options`."""

import os
import re
import warnings
from collections.abc import Iterator
from typing import IO, Any, NamedTuple, get_args

from bgo.galahad import fortran
from bgo.galahad.keywords import KEYWORDS
from bgo.galahad.lines import UNDECODED, read_lines
from bgo.model.options import LHSOptions, Options, TRBOptions, UGOOptions
from bgo.model.reading.controls import Controls, unknown_name

_CLASSES: dict[str, type[Controls]] = {
    "BGO": Options,
    "TRB": TRBOptions,
    "UGO": UGOOptions,
    "LHS": LHSOptions,
}
_READERS = {bool: fortran.logical, int: fortran.integer, float: fortran.real, str: fortran.string}
# A keyword, a value, and the rest. ! and * start a comment, except within a quoted value.
_COMMAND = re.compile(r"""\s*([^\s!*]*)\s*((?:"[^"]*")+|(?:'[^']*')+|[^\s!*]*)([^!*]*)""")
_MOST_WARNINGS = 100


class _Command(NamedTuple):
    line: int
    keyword: str
    value: str
    rest: str


def read_specfile(source: str | os.PathLike[str] | IO[str] | IO[bytes]) -> Options:
    """Read the BGO, TRB, UGO and LHS blocks of a GALAHAD specfile.

    `source` is a path, or an open file, which is read from its start and left open. Options that
    the file does not set keep the defaults of `Options`. An unknown keyword gives a warning; a bad
    value or a missing END gives a `ValueError`. Both name the line.

    Examples
    --------
    >>> import io
    >>> import bgo
    >>> lines = ["BEGIN TRB", "maximum-number-of-iterations 50", "END"]
    >>> bgo.read_specfile(io.StringIO("\\n".join(lines))).trb.maxit
    50
    """
    name, lines = read_lines(source)
    reader = _Reader(name)
    try:
        return reader.options(lines)
    finally:  # a misspelt END explains the error that follows from it
        for message in reader.warnings:
            warnings.warn(message, stacklevel=2)


class _Reader:
    def __init__(self, name: str) -> None:
        self._name = name
        self.warnings: list[str] = []

    def options(self, lines: list[str]) -> Options:
        blocks: dict[str, Any] = {}
        commands = _commands(lines)
        stray = None
        for command in commands:
            block = command.value.upper()
            if command.keyword.upper() == "END" and block in _CLASSES.keys() - blocks.keys():
                self._warn(command, f"END {block} has no BEGIN {block}, so nothing was read")
            if not _opens_block(command) or block not in _CLASSES:
                stray = stray or command
                continue
            body = self._body(command, commands)
            if block in blocks:
                self._warn(command, f"only the first {block} block is read")
            else:
                blocks[block] = self._block(command, body)
        if stray and not self.warnings and not any(map(_opens_block, _commands(lines))):
            self._warn(stray, "nothing was read: keywords belong between BEGIN BGO and END")
        top = blocks.pop("BGO", Options())
        return Options(**vars(top) | {block.lower(): value for block, value in blocks.items()})

    def _body(self, begin: _Command, commands: Iterator[_Command]) -> list[_Command]:
        """Take the commands up to the END of the block that `begin` opens."""
        body: list[_Command] = []
        limit = "the end of the file"
        for command in commands:
            if command.keyword.upper() == "END":
                return body
            if _opens_block(command):
                limit = f"the BEGIN on line {command.line}"
                break
            body.append(command)
        raise self._error(begin, f"BEGIN {begin.value.upper()} has no END before {limit}")

    def _block(self, begin: _Command, body: list[_Command]) -> Controls:
        block = begin.value.upper()
        kind, keywords = _CLASSES[block], KEYWORDS[block]
        values = {}
        for command in body:
            option = keywords.get(command.keyword.lower())
            if option is None:
                self._warn(command, _unknown(block, command.keyword.lower()[:80]))
                continue
            try:
                values[option] = _value(kind, option, command)
            except (TypeError, ValueError) as error:
                raise self._error(command, f"{command.keyword}: {error}") from None
            if command.rest:
                self._warn(command, f"{command.rest!r:.40} is ignored; start a comment with !")
        try:
            return kind(**values)
        except ValueError as error:  # values that are wrong only together
            raise self._error(begin, f"in this {block} block, {error}") from None

    def _error(self, command: _Command, message: str) -> ValueError:
        return ValueError(f"{self._name}, line {command.line}: {message}")

    def _warn(self, command: _Command, message: str) -> None:
        if len(self.warnings) == _MOST_WARNINGS:
            self.warnings.clear()
            raise self._error(command, f"over {_MOST_WARNINGS} lines not understood; {message}")
        self.warnings.append(str(self._error(command, message)))


def _commands(lines: list[str]) -> Iterator[_Command]:
    for number, line in enumerate(lines, 1):
        match = _COMMAND.match(line) if line else None
        if match and match[1]:
            yield _Command(number, match[1], match[2], match[3].strip())


def _opens_block(command: _Command) -> bool:
    return command.keyword.upper() == "BEGIN"


def _unknown(block: str, keyword: str) -> str:
    message = unknown_name(f"{block} keyword", keyword, KEYWORDS[block])
    homes = [other for other in KEYWORDS if keyword in KEYWORDS[other]]
    return f"{message}; it belongs in a {' or '.join(homes)} block" if homes else message


def _value(kind: type[Controls], option: str, command: _Command) -> Any:
    """The command's value, read as the option's type and passed through its check."""
    field = kind.__dataclass_fields__[option]
    wanted = next(t for t in get_args(field.type) or (field.type,) if t in _READERS)
    if not command.value and wanted is not bool:
        raise ValueError("a value is missing")
    if UNDECODED in command.value:
        raise ValueError("the value is in an unknown encoding; save the file as UTF-8")
    value = _READERS[wanted](command.value)
    # "10 000" and "1.0 D+3" must not be read as 10 and 1.0, nor "my file" as "my".
    if command.rest and (wanted is str or re.match(r"[edq]?[\s+.,-]*\d", command.rest, re.I)):
        shown = f"{command.value} {command.rest}"
        raise ValueError(f"{shown!r:.40} is ambiguous; only a quoted string may hold blanks")
    return field.metadata["check"](option, value)
