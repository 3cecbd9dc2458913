"""Join a gateway's records, which know a device only by its address, to those that name it.

A log of all a server's topics has both kinds for each uplink, in any order. An address may pass to
another device, so each record goes by the nearest one that has both the address and a device id.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from noma_gym._util.arrays import Bools
from noma_gym.readers.fields.parsers import address_number
from noma_gym.readers.uplinks.notes import short_list
from noma_gym.readers.uplinks.receptions import UplinkLog
from noma_gym.readers.uplinks.repeats import SAME_UPLINK_S, Records

_WRAP = 2**16  # a frame holds only the low 16 bits of its counter


def join_addresses(log: UplinkLog) -> None:
    """Merge each node that is an address into its device, and warn of those that are left."""
    records = log.records
    as_address = np.array([address_number(key) for key in log.keys])
    is_bare = as_address[np.asarray(records.node)] == np.asarray(records.address)
    if is_bare.all() or not is_bare.any():
        return
    bare_nodes = set(np.asarray(records.node)[is_bare].tolist())
    _join_records(records, is_bare)
    bare_nodes &= set(records.node)
    if left := [str(key) for key, node in log.keys.items() if node in bare_nodes]:
        log.warnings.append(
            f"{len(left):,} nodes are known only by an address that no named device has, so they "
            f"may be another network's, or count twice: {short_list(left)}"
        )
    _drop_empty_nodes(log)


def _join_records(records: Records, is_bare: Bools) -> None:
    """Give each bare record its device, and its uplink if a named record has the same frame."""
    has_times = not np.isnan(records.time_s).any()
    place = np.array(records.time_s) if has_times else np.arange(is_bare.size)
    frames = list(zip(records.address, (x % _WRAP for x in records.counter), strict=True))
    named: dict[Hashable, list[int]] = defaultdict(list)  # by address and by frame, in order
    for index in np.argsort(place, kind="stable").tolist():
        if not is_bare[index]:
            named[records.address[index]].append(index)
            named[frames[index]].append(index)
    for index in np.flatnonzero(is_bare).tolist():
        if not (others := named.get(frames[index]) or named.get(records.address[index])):
            continue
        after = bisect(others, place[index], key=place.__getitem__)
        around = others[max(after - 1, 0) : after + 1]
        gap, other = min((abs(place[x] - place[index]), x) for x in around)
        records.node[index] = records.device[index] = records.node[other]
        ahead = records.counter[other] - records.counter[index]
        # Servers leave out a counter of 0, and then only the time shows the same frame.
        if ahead % _WRAP == 0 or (np.isnan(ahead) and has_times and gap <= SAME_UPLINK_S):
            records.uplink[index] = records.uplink[other]
            records.counter[index] = records.counter[other]
            records.time_s[index] = records.time_s[other]
        elif ahead > 0:
            records.counter[index] += _WRAP * round(ahead / _WRAP)


def _drop_empty_nodes(log: UplinkLog) -> None:
    """Number the nodes that still have records from 0 again."""
    kept, node = np.unique(log.records.node, return_inverse=True)
    np.asarray(log.records.node)[:] = np.asarray(log.records.device)[:] = node
    new = {old: number for number, old in enumerate(kept.tolist())}
    log.keys = {key: new[old] for key, old in log.keys.items() if old in new}
    log.labels = {new[old]: x for old, x in log.labels.items() if old in new}
    log.positions = {new[old]: x for old, x in log.positions.items() if old in new}
    for gateway in log.gateways.values():
        gateway.distance_m = {new[old]: x for old, x in gateway.distance_m.items() if old in new}
