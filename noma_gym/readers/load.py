"""Pass each file to the table reader or the JSON reader, according to its content."""

import io
import re
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path

from noma_gym._util.checks import InputError
from noma_gym.readers.io.sources import Sources
from noma_gym.readers.io.text import NotDataError, Text, as_text
from noma_gym.readers.json.reader import JsonReader
from noma_gym.readers.json.records import JSON_START
from noma_gym.readers.tables.columns import find_rows
from noma_gym.readers.tables.reader import read_table
from noma_gym.readers.uplinks.addresses import join_addresses
from noma_gym.readers.uplinks.notes import short_list
from noma_gym.readers.uplinks.receptions import NO_VALUE, UplinkLog

_OBJECT = re.compile(r'\{\s*"[^"\n]{1,200}"\s*:')  # not a quoted cell, whose quotes are doubled
_MAX_BANNER_LINES = 1000
_NAMES_SHOWN = 5
_NOT_UTF_8 = "not UTF-8, so read as Windows-1252; if names look wrong, give --encoding"


def load_files(paths: list[Path], encoding: str | None, log: UplinkLog) -> JsonReader:
    """Add the records of all files to `log`. The caller must call the returned reader's `finish`.

    A file without measurements is an error if the user named it. Inside a folder, an archive or a
    workbook it is left out with a warning. `encoding` is as in `read_deployment`.
    """
    json_reader = JsonReader(log)
    left_out = {}
    without_rssi = []

    def visit(name: str, source: io.BufferedReader | Text, is_named: bool) -> None:
        stem = name.partition(".")[0] or name
        n_before = len(log.records.node)
        log.n_files += 1
        n_skipped = log.skipped[NO_VALUE]
        opened = nullcontext(source) if isinstance(source, Text) else as_text(source, encoding)
        try:
            with opened as text:
                if not _is_json(text, log.mapping, log.wide):
                    read_table(text, stem, log)
                elif log.wide:
                    raise InputError("JSON cannot honour --wide, which is for tables")
                else:
                    json_reader.read(text, stem)
        except NotDataError as error:
            if is_named or len(log.records.node) > n_before:
                raise
            left_out[name] = error
            return
        if len(log.records.node) == n_before and log.skipped[NO_VALUE] > n_skipped:
            without_rssi.append(name)
        log.warnings += log.dates.settle(log.records, log.n_files)
        if encoding and text.states_encoding:
            log.warnings.append("--encoding is not used for a file that states its own")
        if text.guessed_code_page:
            log.warnings.append(_NOT_UTF_8)

    if not paths:
        raise InputError("give at least one file")
    Sources(visit).read(paths)
    if log.node_by == "device" and log.keys:
        join_addresses(log)
    if left_out:
        names = short_list(list(left_out), _NAMES_SHOWN)
        why = "" if log.records.node else f" ({next(iter(left_out.values()))})"
        log.warnings.append(
            f"left out {len(left_out):,} files or sheets with no measurements: {names}{why}"
        )
    if without_rssi and log.records.node:
        names = short_list(without_rssi, _NAMES_SHOWN)
        hint = "; --column applies to every file" if log.mapping else ""
        log.warnings.append(f"left out {names}, where no record has an RSSI or gain{hint}")
    return json_reader


def _is_json(text: Text, mapping: Mapping[str, str], wide: str | None) -> bool:
    """Whether a file starts as JSON, or has an object near its start and is no table."""
    if JSON_START.match(text.start):
        return True
    head = text.look_ahead(_MAX_BANNER_LINES)
    if not _OBJECT.search(head):
        return False
    try:
        find_rows(Text(io.StringIO(head)), mapping, wide)
    except InputError:
        return True
    return False
