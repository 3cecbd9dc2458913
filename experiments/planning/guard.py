"""Holding any policy to the replay of each node's last frames, and saying what that found."""

import numpy as np

from noma_gym._util.arrays import Bools, Floats
from noma_gym.baselines.packets.delivery_model import DeliveryModel
from noma_gym.model.allocation import Allocation
from noma_gym.model.lora import link_budget_db
from noma_gym.packets import PacketNetwork
from noma_gym.readers.packet_site import Site
from noma_gym.readers.remarks import Remark

_RAISED = "the policy chose a lower link budget than the log shows to be safe, so it was raised"
_LOWERED = "its link budget is lowered, though not all of its last frames would have arrived"


def guarded(network: PacketNetwork, chosen: Allocation) -> Allocation:
    """Raise the power, and then the SF, of each node that is under its `min_budget_db`.

    `chosen` must be within the allowed SFs and power steps.
    """
    if network.min_budget_db is None:
        return chosen
    model = DeliveryModel(network)
    option = model.next_allowed(model.option_of(chosen.sf, chosen.power_dbm))
    return Allocation(chosen.channel, model.sf[option], model.power_dbm[option])


def kept(allocation: Allocation, present: Allocation, is_kept: Bools) -> Allocation:
    """The allocation, with some of the (N,) nodes at their present SF and power."""
    sf = np.where(is_kept, present.sf, allocation.sf)
    power_dbm = np.where(is_kept, present.power_dbm, allocation.power_dbm)
    return Allocation(allocation.channel, sf, power_dbm)


def n_replayed(site: Site, allocation: Allocation) -> tuple[Floats, Floats]:
    """(N,) how many of each node's last frames would have arrived, and of how many; or NaN."""
    ids = site.network.ids
    if site.replay is None:
        return np.full(ids.size, np.nan), np.full(ids.size, np.nan)
    return site.replay.arrived(ids, link_budget_db(allocation.sf, allocation.power_dbm))


def replay_remarks(
    site: Site, chosen: Allocation, planned: Allocation, has_target: bool
) -> list[Remark]:
    """Name the nodes that `guarded` raised, and those that are turned down at a known risk."""
    network = site.network
    ids = network.ids.tolist()
    at_chosen, n_frames = n_replayed(site, chosen)
    at_plan = n_replayed(site, planned)[0]
    budget_db = link_budget_db(planned.sf, planned.power_dbm)

    def found(n_arrived: Floats, n: int) -> str:
        return f"{n_arrived[n]:g} of its last {n_frames[n]:g} frames would have arrived"

    remarks = []
    for n in np.flatnonzero(budget_db > link_budget_db(chosen.sf, chosen.power_dbm)).tolist():
        choice = f"SF{chosen.sf[n]} at {chosen.power_dbm[n]:g} dBm"
        why = f"{found(at_chosen, n)}, but the log does not show it to be safe"
        remarks.append(Remark(ids[n], f"raised from the policy's {choice}, where {why}", _RAISED))
    for n in np.flatnonzero((budget_db < network.present_budget_db) & (n_frames > 0)).tolist():
        if at_plan[n] < n_frames[n]:
            remarks.append(
                Remark(ids[n], f"turned down, though only {found(at_plan, n)}", _LOWERED)
            )
        elif has_target:
            remarks.append(Remark(ids[n], f"turned down; {found(at_plan, n)}", ""))
    return remarks
