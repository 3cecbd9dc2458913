"""Streaming JSON records: one on each line, one after another, or in an array."""

import json
import re
from collections.abc import Iterator
from typing import Any

from noma_gym.checks import InputError
from noma_gym.readers.text import MAX_RECORD_CHARS, Text

MAX_DEPTH = 64
_BETWEEN = re.compile(r"[\s,\[\]]*")
_CLOSER = re.compile(r"[{}\[\],]")
_TOO_LONG = f"a record is over {MAX_RECORD_CHARS:,} characters long"
_TOO_DEEP = f"a record is nested over {MAX_DEPTH} deep"


def json_records(text: Text, warnings: list[str]) -> Iterator[tuple[int, Any]]:
    """Yield each record with the number of its first line, holding two blocks at most."""
    decode = json.JSONDecoder().raw_decode
    buffer, start, line, open_arrays, at_end = "", 0, 1, 0, False
    while True:
        if not at_end and len(buffer) - start <= MAX_RECORD_CHARS:
            block = text.block()
            buffer, start, at_end = buffer[start:] + block, 0, not block
            continue
        gap = _BETWEEN.match(buffer, start).group()  # type: ignore[union-attr]
        start, line = start + len(gap), line + gap.count("\n")
        open_arrays += gap.count("[") - gap.count("]")
        if open_arrays > MAX_DEPTH:
            raise InputError(f"line {line}: {_TOO_DEEP}")
        if not at_end and len(buffer) - start <= MAX_RECORD_CHARS:
            continue
        if start == len(buffer):
            if open_arrays > 0:
                warnings.append(f"the log is cut off at line {line}: its array is not closed")
            return
        try:
            record, end = decode(buffer, start)
        except json.JSONDecodeError as error:
            if not _ran_out(error):
                where = line + buffer.count("\n", start, error.pos)
                raise InputError(f"line {where}: not valid JSON ({error.msg})") from None
            if len(buffer) - start > MAX_RECORD_CHARS:
                raise InputError(f"line {line}: {_TOO_LONG}") from None
            warnings.append(f"the log is cut off in its last record, at line {line}; skipped it")
            return
        except RecursionError:
            raise InputError(f"line {line}: {_TOO_DEEP}") from None
        except ValueError:
            raise InputError(f"line {line}: a number has too many digits") from None
        if end - start > MAX_RECORD_CHARS:
            raise InputError(f"line {line}: {_TOO_LONG}")
        n_brackets = buffer.count("{", start, end) + buffer.count("[", start, end)
        if n_brackets > MAX_DEPTH and _too_deep(record):
            raise InputError(f"line {line}: {_TOO_DEEP}")
        yield line, record
        start, line = end, line + buffer.count("\n", start, end)


def _ran_out(error: json.JSONDecodeError) -> bool:
    """Whether the text ended before the record did."""
    rest = error.doc[error.pos :].rstrip()
    if error.msg.startswith("Unterminated string"):
        return True
    return "\n" not in rest and not _CLOSER.search(rest)


def _too_deep(record: Any) -> bool:
    level = [record]
    for _ in range(MAX_DEPTH):
        children = (x for one in level for x in (one.values() if isinstance(one, dict) else one))
        level = [child for child in children if isinstance(child, dict | list)]
        if not level:
            return False
    return True
