"""Stream JSON records, whether one per line, concatenated, wrapped, or among other text."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym.readers.io.text import MAX_RECORD_CHARS, Text

MAX_DEPTH = 64
JSON_START = re.compile(r'\{\s*("|\}|$)|\[\s*([\[\]{"]|$)')  # not "[Survey 3]" or "[12:00:01]"
# Not possessive, since Python 3.11.2 gets such a group wrong after a lookahead fails.
_BETWEEN = re.compile(r'(?:[\s,\]]+|\[(?=\s*(?:[\[\]{"]|\Z)))*')
_OTHER_TEXT = re.compile(r'(?:[^{]+|\{(?=\s*[^\s"]))*')  # such as a topic, a time or a banner
_NOT_JSON = "that are text and not JSON"
_IN_A_WRAPPER = re.compile(r"[\s,:]*")
_CLOSER = re.compile(r"[{}\[\],]")
_TOO_LONG = f"a record is over {MAX_RECORD_CHARS:,} characters long"
_TOO_DEEP = f"a record is nested over {MAX_DEPTH} deep"
_MAX_CONTEXT = 100
_TOO_LARGE = object()
Records = Iterator[tuple[int, Any]]


class _CutOff(Exception):
    """The file ends inside a record."""


def json_records(text: Text, warnings: list[str], skipped: Counter[str]) -> Records:
    """Yield each record's first line number and value, holding at most two blocks in memory.

    A wrapper over `MAX_RECORD_CHARS` long is yielded many times, each time with one of its members.
    `warnings` gets a message if the file is cut off, and `skipped` counts the lines of other text.
    """
    source = _Scanner(text)
    open_arrays = 0
    starts_as_json = bool(JSON_START.match(text.start))
    try:
        while True:
            if starts_as_json:
                for gap in source.gaps(_BETWEEN):
                    open_arrays = max(open_arrays + gap.count("[") - gap.count("]"), 0)
                    if open_arrays > MAX_DEPTH:
                        raise InputError(f"line {source.line}: {_TOO_DEEP}")
            if not starts_as_json or (not open_arrays and source.next_character() != "{"):
                for gap in source.gaps(_OTHER_TEXT):
                    n_lines = sum(bool(x.strip(" \t,[]")) for x in gap.split("\n")[:-1])
                    if n_lines:
                        skipped[_NOT_JSON] += n_lines
            if not source.next_character():
                break
            yield from source.records(0)
    except _CutOff:
        warnings.append(f"the log is cut off in its last record, at line {source.line}; skipped it")
        return
    if open_arrays > 0:
        warnings.append(f"the log is cut off at line {source.line}: its array is not closed")


class _Scanner:
    """Decodes JSON values from a sliding buffer, and counts lines."""

    def __init__(self, text: Text) -> None:
        self._text = text
        self._decode = json.JSONDecoder().raw_decode
        self._buffer = ""
        self._start = 0
        self._at_end = False
        self.line = 1

    def next_character(self) -> str:
        return self._buffer[self._start : self._start + 1]

    def gaps(self, pattern: re.Pattern[str]) -> Iterator[str]:
        """Skip and yield the text that matches, and refill the buffer to hold a whole record."""
        while True:
            gap = pattern.match(self._buffer, self._start).group()  # type: ignore[union-attr]
            self._start += len(gap)
            self.line += gap.count("\n")
            yield gap
            if self._at_end or len(self._buffer) - self._start > MAX_RECORD_CHARS:
                return
            block = self._text.block()
            self._buffer = self._buffer[self._start :] + block
            self._start = 0
            self._at_end = not block

    def records(self, depth: int) -> Records:
        """Yield the next value whole or, if it is too large, member by member."""
        line = self.line
        value = self._value()
        if value is not _TOO_LARGE:
            yield line, value
            return
        opener = self.next_character()
        if opener not in "[{" or depth > MAX_DEPTH:
            raise InputError(f"line {self.line}: {_TOO_DEEP if depth > MAX_DEPTH else _TOO_LONG}")
        self._start += 1
        context: dict[str, Any] = {}  # the wrapper's earlier fields, such as a device id
        while self._has_member():
            if opener == "[":
                yield from ((line, [value]) for line, value in self.records(depth + 1))
                continue
            key = self._value()
            if not isinstance(key, str) or not self._has_member():
                raise InputError(f"line {self.line}: not valid JSON (expecting a name and a value)")
            for line, value in self.records(depth + 1):
                is_record = isinstance(value, dict) and re.search("rssi|gain", str(value), re.I)
                if is_record or isinstance(value, list):
                    yield line, context | {key: value}
                elif len(context) < _MAX_CONTEXT:
                    context[key] = value

    def _has_member(self) -> bool:
        """Advance to the next member, or past the closing bracket if there is none."""
        for _ in self.gaps(_IN_A_WRAPPER):
            pass
        if not (character := self.next_character()):
            raise _CutOff
        if character in "]}":
            self._start += 1
            return False
        return True

    def _value(self) -> Any:
        buffer = self._buffer
        start = self._start
        try:
            value, end = self._decode(buffer, start)
        except json.JSONDecodeError as error:
            if not _is_truncated(error):
                where = self.line + buffer.count("\n", start, error.pos)
                raise InputError(f"line {where}: not valid JSON ({error.msg})") from None
            if len(buffer) - start > MAX_RECORD_CHARS:
                return _TOO_LARGE
            raise _CutOff from None
        except RecursionError:
            raise InputError(f"line {self.line}: {_TOO_DEEP}") from None
        except ValueError:
            raise InputError(f"line {self.line}: a number has too many digits") from None
        if end - start > MAX_RECORD_CHARS:
            return _TOO_LARGE
        n_brackets = buffer.count("{", start, end) + buffer.count("[", start, end)
        if n_brackets > MAX_DEPTH and isinstance(value, dict | list) and is_too_deep(value):
            raise InputError(f"line {self.line}: {_TOO_DEEP}")
        self._start = end
        self.line += buffer.count("\n", start, end)
        return value


def _is_truncated(error: json.JSONDecodeError) -> bool:
    """Whether decoding failed because the text ended inside the record."""
    rest = error.doc[error.pos :].rstrip()
    is_last_token = "\n" not in rest and not _CLOSER.search(rest)
    return is_last_token or error.msg.startswith("Unterminated string")


def is_too_deep(record: Any) -> bool:
    level = [record]
    for _ in range(MAX_DEPTH):
        children = (x for one in level for x in (one.values() if isinstance(one, dict) else one))
        level = [child for child in children if isinstance(child, dict | list)]
        if not level:
            return False
    return True
