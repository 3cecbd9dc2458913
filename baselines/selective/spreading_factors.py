"""SFs for given channels, by a beam search along each channel.

For a target rate, go up from a channel's weakest node, as exact power does. Each node tries every
SF at which it can reach the target, and takes the least power for it. With I_g the interference
that SF g meets so far, the beam keeps the sequences of SFs with the lowest

    L = sum_g w_g ln(1 + I_g),   where w is `lora.GROWTH_WEIGHT`.

Bisection finds the highest target that all channels reach. The sweep takes SIC as perfect, but a
sequence is kept only if it raises the true rate.
"""

import math

import numpy as np

from noma_gym._util.arrays import Floats, Ints
from noma_gym._util.compiled import Radio, kernel
from noma_gym._util.units import from_db
from noma_gym.model.allocation import Allocation
from noma_gym.model.constraints import least_allowed, order_group
from noma_gym.model.lora import DECODABLE, GROWTH_WEIGHT, MIN_SF, N_SF, THRESHOLD
from noma_gym.model.network import Network
from noma_gym.model.power import channel_sinr, new_groups, new_work, with_exact_power, worst_sinr
from noma_gym.model.rate_model import needed_sinr

_PRECISION = 1e-3  # of the target's log


def with_best_sfs(network: Network, channel: Ints, width: int) -> Allocation:
    """Complete (N,) channels with SFs from a beam of `width` sequences, and with exact power."""
    radio = network.scenario.radio
    channel = network.reachable(channel)
    decoding = network.decoding(channel)
    gain = from_db(decoding.gain_db)
    sf = np.full(gain.size, MIN_SF)
    work = new_work(radio, gain.size)
    groups = new_groups(radio, gain.size)
    worst_sinr(radio, gain, channel[decoding.order], sf, work, groups)
    trial_sf = sf.copy()

    def reaches(target: float, width: int) -> bool:
        """Raise the channels that are under the target, the lowest first, until one fails."""
        for k in np.argsort(groups.sinr)[: np.count_nonzero(groups.sinr < target)]:
            members = groups.nodes[groups.starts[k] : groups.starts[k + 1]]
            if _beam(radio, gain, members, target, width, trial_sf):
                sinr = channel_sinr(radio, gain, trial_sf, members, work)
                if sinr > groups.sinr[k]:
                    groups.sinr[k] = sinr
                    sf[members] = trial_sf[members]
            if groups.sinr[k] < target:
                return False
        return True

    # A beam of one finds the rate roughly, which spares the wide beam most of its steps.
    for stage_width, step in (1, 0.5), (width, 0.02):
        low = math.log(groups.sinr.min())
        high = math.inf
        while high - low > (_PRECISION if stage_width == width else 0.01):
            target = low + step if high == math.inf else (low + high) / 2
            high = high if reaches(math.exp(target), stage_width) else target
            low = math.log(groups.sinr.min())
    return with_exact_power(network, channel, decoding.restored(sf))


@kernel
def _beam(radio: Radio, gain: Floats, members: Ints, target: float, width: int, sf: Ints) -> bool:
    """Whether some sequence reaches the target, an equivalent SINR. If so, `sf` gets the best."""
    # For each sequence: 1 + I_g, and the last power of each order group, which C3 makes a floor.
    heard, next_heard = np.ones((width, N_SF)), np.ones((width, N_SF))
    last_q, next_last_q = np.zeros((width, N_SF)), np.zeros((width, N_SF))
    step = np.empty((members.size, width), np.int32)  # 6 * the sequence that it extends + SF - 7
    level = np.empty(width)
    received = np.empty(width)
    sinr = np.array([needed_sinr(target, spreading) for spreading in radio.spreading])
    n_kept = 1
    for j, node in enumerate(members):
        max_q = radio.max_power_mw * gain[node]
        n_new = 0
        for parent in range(n_kept):
            for f in range(N_SF):
                needed = sinr[f] * heard[parent, f]
                if needed > max_q or DECODABLE[f] > max_q:
                    continue
                floor = max(THRESHOLD[f], last_q[parent, order_group(radio, f)])
                q = least_allowed(radio, gain[node], max(needed, floor))
                new_level = 0.0
                for g in range(N_SF):
                    new_level += GROWTH_WEIGHT[g] * math.log(
                        heard[parent, g] + radio.coupling[f, g] * q
                    )
                if n_new == width and new_level >= level[-1]:
                    continue
                n_new = min(n_new + 1, width)
                i = n_new - 1
                while i > 0 and level[i - 1] > new_level:  # an insertion sort
                    level[i], received[i], step[j, i] = (
                        level[i - 1],
                        received[i - 1],
                        step[j, i - 1],
                    )
                    i -= 1
                level[i], received[i], step[j, i] = new_level, q, N_SF * parent + f
        if n_new == 0:
            return False
        for i in range(n_new):
            parent, f = divmod(step[j, i], N_SF)
            for g in range(N_SF):
                next_heard[i, g] = heard[parent, g] + radio.coupling[f, g] * received[i]
                next_last_q[i, g] = last_q[parent, g]
            next_last_q[i, order_group(radio, f)] = received[i]
        heard, next_heard = next_heard, heard
        last_q, next_last_q = next_last_q, last_q
        n_kept = n_new
    i = 0
    for j in range(members.size - 1, -1, -1):
        i, f = divmod(step[j, i], N_SF)
        sf[members[j]] = MIN_SF + f
    return True
