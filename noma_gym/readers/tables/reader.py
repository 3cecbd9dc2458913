"""Tables of gains or RSSI, with a row for each node, packet or reception."""

import math
import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress

from noma_gym._util.checks import InputError
from noma_gym.readers.fields import hints, parsers
from noma_gym.readers.fields.cells import Cells, Column
from noma_gym.readers.fields.frames import with_frame_header
from noma_gym.readers.fields.lists import split_receptions
from noma_gym.readers.fields.values import identifier
from noma_gym.readers.io.text import Text
from noma_gym.readers.tables.columns import Columns, Layout, find_layout, find_rows, pairing_warning
from noma_gym.readers.tables.pivot import pivoted_rows
from noma_gym.readers.tables.rows import Rows
from noma_gym.readers.uplinks.receptions import UplinkLog

_SUMMARY = re.compile(
    r"((grand |sub-? ?)?totals?|sum|summe|gesamt|mean|average|avg|median|min|max|std|count)\W*"
    r"|(total|number of|exported|generated|created|end of)\b.* .*|(exported|generated) \w+:?"
    r"|\(?\d+ (rows?|records?)\b.*",
    re.IGNORECASE,
)
_MAX_SUMMARY_ROWS = 20
_FOOTERS = "that are totals or footers"
_NOT_HEARD = "in which nothing was heard"


def read_table(text: Text, stem: str, log: UplinkLog) -> None:
    """Add the rows of one table to the log.

    `stem`, the file's name without extensions, is the node's id if `node_by` is "file".
    """
    mapping = log.mapping
    wide = log.wide
    rows = pivoted_rows(text, mapping) or find_rows(text, mapping, wide)
    sample = rows.sample(hints.SAMPLE_SIZE)
    layout = find_layout(rows, mapping, wide, sample)
    _register_layout(layout, wide, log)
    from_frames = {} if wide == "nodes" else _frame_columns(layout.shared, sample, mapping)
    for role, column in from_frames.items():
        log.used.setdefault(role, {})[column.header] = None
    shared = layout.shared | from_frames
    n_rows_before, n_nodes_before = log.n_rows, len(log.keys)
    for line, row in _without_footers(rows, layout, log):
        try:
            cells = _cells(row, layout.shared)
            device: Hashable = identifier(cells, "node")
            if device is None and "node" in shared and "node" not in mapping:
                cells = with_frame_header(cells, mapping)  # a gateway knows only the address
                if not math.isnan(parsers.address(cells)):
                    device = identifier(cells, "address")
            if log.node_by == "file":
                device = stem
            elif log.node_by == "device" and "node" not in shared:
                device = str(log.n_rows)
            _add_row(row, cells, device, layout, log)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        log.n_rows += 1
    if rows.cut_line:
        log.warnings.append(f"line {rows.cut_line}, the last, is cut off; skipped it")
    log.warnings += pairing_warning(layout)
    if "rssi" in shared and not from_frames:
        is_unique = len(log.keys) - n_nodes_before > 0.9 * (log.n_rows - n_rows_before)
        _warn_of_ids(rows.headers, shared, sample, is_unique, log)


def _register_layout(layout: Layout, wide: str | None, log: UplinkLog) -> None:
    """Check the layout against the options and earlier files, and note which columns are used."""
    shared = layout.shared
    log.expect_gains("gain_db" in shared)
    in_degrees = not {"x", "y"} <= set(shared)
    if log.positions and in_degrees != log.in_degrees:
        raise InputError("its positions are not of the same kind as those of the files before it")
    log.in_degrees = in_degrees
    if wide == "nodes" and log.node_by != "device":
        raise InputError(f"--wide nodes cannot honour --node-by {log.node_by}")
    if log.node_by == "position" and in_degrees and not {"lat", "lon"} <= set(shared):
        raise InputError("--node-by position needs lat and lon, or x and y; --column maps them")
    if wide == "nodes":  # a row has many nodes, so these columns belong to none of them
        for role in ("lat", "lon", "x", "y", "counter", "name"):
            shared.pop(role, None)
    for columns in (shared, *layout.groups.values()):
        for role, column in columns.items():
            log.used.setdefault(role, {})[column.header] = None
    if wide:
        log.used.setdefault(wide.removesuffix("s"), {}).update(dict.fromkeys(layout.groups))


def _without_footers(rows: Rows, layout: Layout, log: UplinkLog) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells, leaving out totals and footers.

    A row named "max" or "total" could be a node, so it is held back, and dropped only if no
    ordinary row follows.
    """
    waiting: list[tuple[int, list[str]]] = []
    node = layout.shared.get("node")
    for row in rows:
        first = (node and row[node.index]) or next(filter(None, row))
        is_prose = len(row) > 1 and row[0].count(" ") > 1 and not any(row[1:])
        name = first if _SUMMARY.fullmatch(first) else row[0]
        is_total = _SUMMARY.fullmatch(name)
        if is_prose or (is_total and name.casefold().startswith("sub")):
            log.skipped[_FOOTERS] += 1
        elif is_total and name not in log.keys and len(waiting) < _MAX_SUMMARY_ROWS:
            waiting.append((rows.text.line_number, row))
        else:
            yield from waiting
            yield rows.text.line_number, row
            waiting.clear()
    if waiting:
        log.skipped[_FOOTERS] += len(waiting)


def _frame_columns(shared: Columns, sample: list[list[str]], mapping: Mapping[str, str]) -> Columns:
    """The roles that raw frames supply, if there is no node column and most rows have a frame."""
    if "node" in shared:
        return {}
    rows = (with_frame_header(_cells(row, shared), mapping) for row in sample)
    named = [cells for cells in rows if "node" in cells]
    if len(named) <= len(sample) / 2:
        return {}
    return {role: column for role, (column, _) in named[0].items() if role not in shared}


def _add_row(
    row: list[str], cells: Cells, device: Hashable, layout: Layout, log: UplinkLog
) -> None:
    wide = log.wide
    receptions = []
    if wide:
        named = Column(wide.removesuffix("s"), "")
        for label, columns in layout.groups.items():
            if not _is_not_heard(row, columns["rssi"]):
                receptions.append(cells | {named.role: (named, label)} | _cells(row, columns))
    elif "rssi" in cells and cells["rssi"][0].is_list:
        receptions = split_receptions(cells)
    elif not (layout.has_several and _is_not_heard(row, layout.shared.get("rssi"))):
        receptions = [cells]
    if not receptions:
        log.skipped[_NOT_HEARD] += 1  # usual where a row has several gateways or nodes
    elif wide == "nodes":
        for one in receptions:
            log.add(identifier(one, "node"), one, [one])
    else:
        log.add(device, cells, receptions)
    if wide and 0 < len(receptions) < len(layout.groups):
        n_not_heard = len(layout.groups) - len(receptions)
        log.dropped["that are blank, 0 or -200, which means not heard"] += n_not_heard


def _cells(row: list[str], columns: Columns) -> Cells:
    return {role: (x, row[x.index]) for role, x in columns.items() if row[x.index]}


def _is_not_heard(row: list[str], column: Column | None) -> bool:
    if column is None:
        return False
    cell = row[column.index]
    return cell in ("", "0", "-200") or column.number(cell) in (None, 0, -200, 100)


def _warn_of_ids(
    headers: list[str], shared: Columns, rows: list[list[str]], is_unique: bool, log: UplinkLog
) -> None:
    """Warn if the node or gateway column seems to be missing or wrong."""
    taken = {column.index for role, column in shared.items() if role != "address"}
    sample = []
    for row in rows:
        with suppress(InputError, KeyError):
            cells = split_receptions(_cells(row, shared))[0]
            if rssi := shared["rssi"].number(cells["rssi"][1]):
                packet = tuple(cells[role][1] for role in ("counter", "time") if role in cells)
                others = {name: row[i] for i, name in enumerate(headers) if i not in taken}
                sample.append(hints.Sample(identifier(cells, "node"), packet or None, rssi, others))
    is_ours = log.node_by == "device" and "node" not in log.mapping
    header = shared["node"].header if is_ours and "node" in shared else None
    log.doubts += hints.other_node_warning(sample, header)
    is_numbered = is_unique and (header or "").casefold() == "id"
    if is_numbered:
        log.warnings.append(
            "nearly every row has its own 'id', and each is taken as a node; if it counts "
            "packets, use --column node=NAME or --node-by position"
        )
    if is_numbered or (log.node_by == "device" and "node" not in shared):
        log.doubts += hints.node_column_warning(sample)
    # While the nodes are in doubt, their column would pass for that of gateways.
    if not (log.doubts or "gateway" in shared or "forwarder" in shared):
        log.warnings += hints.gateway_column_warning(sample)
