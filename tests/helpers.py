"""Random cases, and the model worked out again, slowly and without the package's tables."""

import csv
import io
import math
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from pytest import approx

from noma_gym import Allocation, Network, RateModel, SelectiveNetwork, evaluate, repair
from noma_gym.envs.adapters.games import steps_per_allocation
from noma_gym.packets.loop import ServerState

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
THRESHOLD_DB = {7: -7.5, 8: -10, 9: -12.5, 10: -15, 11: -17.5, 12: -20}
OTHER_MODELS = "shannon", "spread", "random"
NOISE_DBM = -174 + 10 * math.log10(125e3) + 6


def short_episode(env_id, n_steps):
    """The keywords that end an episode after `n_steps`, for the ids that have such a setting."""
    by_id = {
        "NomaLpwaDynamic-v0": {"n_steps": n_steps},
        "NomaLpwaAdr-v0": {"n_frames": 10 * n_steps},
        "NomaLpwaAdr-v1": {"n_frames": 10 * n_steps},
    }
    return by_id.get(env_id, {})


def true_gain_db(network):
    """A server's state hides the gains from policies."""
    return (network.episode().network if isinstance(network, ServerState) else network).gain_db


def slow_tables(rate_model):
    """The coupling of (own SF, other SF) and the spreading of an SF, as functions."""

    def time(sf):
        return 2.0**sf / sf

    if rate_model == "paper":
        return lambda own, other: min(time(own), time(other)) / time(own), lambda sf: 1
    if isinstance(rate_model, str):
        return lambda own, other: 1, {"shannon": lambda sf: 1, "spread": time}[rate_model]
    coupling, spreading = rate_model.coupling, rate_model.spreading
    return lambda own, other: coupling[own - 7][other - 7], lambda sf: spreading[sf - 7]


def slow_rates(gain_db, allocation, sic_residual=0.0, rate_model="paper"):
    """Nodes in any order; of equal gains, the earlier counts as stronger."""
    q = 10 ** ((np.asarray(gain_db) + allocation.power_dbm) / 10)
    coupling, spreading = slow_tables(rate_model)
    sf = allocation.sf
    rates = []
    for n in range(len(q)):
        heard = 1 + math.fsum(
            coupling(sf[n], sf[i])
            * q[i]
            * (1 if (gain_db[i], -i) < (gain_db[n], -n) else sic_residual)
            for i in range(len(q))
            if i != n and allocation.channel[i] == allocation.channel[n]
        )
        decoded = q[n] >= 10 ** (THRESHOLD_DB[allocation.sf[n]] / 10) * (1 - 1e-9)
        factor = spreading(sf[n])
        rates.append(125e3 / factor * math.log1p(factor * q[n] / heard) / math.log(2) * decoded)
    return np.array(rates)


def slow_selective_rates(network, allocation):
    gain_db = [row[k] for row, k in zip(network.channel_gain_db, allocation.channel, strict=True)]
    scenario = network.scenario
    return slow_rates(gain_db, allocation, scenario.sic_residual, scenario.rate_model)


def is_feasible(network, allocation):
    scenario, power = network.scenario, allocation.power_dbm
    received = network.gain_db + power
    steps = (power - scenario.min_power_dbm) / (scenario.power_step_db or math.inf)
    chain = allocation.channel * 100 + allocation.sf * (scenario.power_order == "cluster")
    return (
        scenario.min_power_dbm <= power.min() <= power.max() <= scenario.max_power_dbm
        and np.allclose(steps, np.rint(steps), rtol=0, atol=1e-9)
        and all(q >= THRESHOLD_DB[sf] - 1e-8 for q, sf in zip(received, allocation.sf, strict=True))
        and all((np.diff(received[chain == one]) <= 1e-8).all() for one in set(chain))
    )


def min_rate(network, allocator):
    return evaluate(network, repair(network, allocator(network))).min_rate_bps


def play(env, allocation):
    """Play an allocation to the end of its one step, or of its turns. Return reward and info."""
    total = 0
    for _ in range(steps_per_allocation(env.unwrapped.game)):
        _, reward, _, _, info = env.step(env.unwrapped.encode(allocation))
        total += reward
    return total, info


def random_allocation(network, rng):
    size = network.n_nodes
    channel, sf = rng.integers(network.n_channels, size=size), rng.integers(7, 13, size)
    return Allocation(channel, sf, rng.uniform(-3, 23, size))


def random_rate_model(rng):
    """Not symmetric, with some SFs orthogonal, and some coupled by more than 1."""
    coupling = rng.uniform(0, 1.5, (6, 6)) * (rng.random((6, 6)) < 0.8)
    return RateModel(coupling, np.where(rng.random(6) < 0.3, 1, rng.uniform(1, 40, 6)))


@st.composite
def cases(
    draw,
    max_nodes=25,
    steps=(0, 2),
    residuals=(0, 1e-4, 0.05, 1),
    top_db=(10, 40, 95),
    models=("paper",),
):
    """A network and an allocation, with ties and nodes at the edge of reach."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    model = draw(st.sampled_from(models))
    low_db, high_db = draw(st.sampled_from([-40, -5])), draw(st.sampled_from(top_db))
    gain_db = rng.uniform(low_db, high_db, draw(st.integers(1, max_nodes)))
    network = Network.from_gain_db(
        np.floor(gain_db / 5) * 5 if draw(st.booleans()) else gain_db,
        n_channels=draw(st.integers(1, 3)),
        power_order=draw(st.sampled_from(["cluster", "channel"])),
        power_step_db=draw(st.sampled_from(steps)),
        sic_residual=draw(st.sampled_from(residuals)),
        rate_model=random_rate_model(rng) if model == "random" else model,
    )
    return network, random_allocation(network, rng)


@st.composite
def selective_cases(draw, **keywords):
    """As `cases`, with fades that put some channels out of reach, and with ties on a channel."""
    flat, _ = draw(cases(**keywords))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    fade_db = rng.choice([0, 0, 5, rng.uniform(0, 12), 30], (flat.n_nodes, flat.n_channels))
    gain_db = flat.gain_db[:, None] - (fade_db - fade_db.min(axis=1, keepdims=True))
    network = SelectiveNetwork.from_gain_db(gain_db, **flat.scenario.keywords)
    return network, random_allocation(network, rng)


def csv_rows(source):
    text = source if isinstance(source, str) else source.read_text()
    return list(csv.DictReader(io.StringIO(text)))


def gains(deployment):
    return dict(zip(deployment.names, deployment.gain_db.tolist(), strict=True))


def gain(signal_dbm, sent_dbm=14):
    return approx(signal_dbm - sent_dbm - NOISE_DBM, abs=1e-3)
