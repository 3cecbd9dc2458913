"""Each learner's advantages and loss on one tiny rollout, worked out again from its docstring.

The tests record what the learner played, and call none of its arithmetic. The weights are moved
before the loss, so that some ratios are clipped.
"""

import math

import numpy as np
import pytest
import torch
from helpers import slow_rates
from pytest import approx
from stable_baselines3.common.logger import Logger

from noma_gym import Allocation, Network, repair
from noma_gym.agents.closed_loop import learner as adr
from noma_gym.agents.general import learner as general
from noma_gym.agents.paced import learner as paced
from noma_gym.agents.packets import learner as packets
from noma_gym.agents.registry import kind_named
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.learner import Progress
from noma_gym.agents.training.ppo import PpoObjective
from noma_gym.agents.training.sections import Credit, Ppo, SoftMinStart
from noma_gym.model.lora import airtime_s
from noma_gym.model.power import with_exact_power
from noma_gym.packets.loop.downlink_episode import DownlinkEpisode
from noma_gym.packets.loop.episode import Episode

CLIP, ENTROPY = 0.2, 0.3
START = Progress(0, 1000)


def new_learner(name, n_nodes, scenario, ppo, phase=-1, **keys):
    torch.manual_seed(0)
    kind = kind_named(name)
    keys = {"env": kind.env_ids[0]} | keys
    config = TrainConfig(policy=name, nodes=[n_nodes], scenario=scenario, ppo=ppo, **keys)
    learner = kind.phases(config, Logger(None, []))[phase].learner
    learner.seed(0)
    return learner


@pytest.fixture
def record(monkeypatch):
    """Return a list that gets the arguments and the result of each call of a function."""

    def spy(owner, name):
        calls, original = [], getattr(owner, name)

        def recording(*arguments):
            calls.append((arguments, original(*arguments)))
            return calls[-1][1]

        monkeypatch.setattr(owner, name, recording)
        return calls

    return spy


def array(tensor):
    return tensor.detach().double().numpy()


def move_weights(learner, by=0.05):
    for weights in learner.policy.parameters():
        weights.data += by * torch.randn_like(weights)


def surrogate(log_prob, old_log_prob, advantage):
    ratio = np.exp(log_prob - old_log_prob)
    return np.minimum(ratio * advantage, np.clip(ratio, 1 - CLIP, 1 + CLIP) * advantage)


def entropy(log_probs):
    return -(np.exp(log_probs) * log_probs).sum(-1)


def chosen(log_probs, choice):
    return np.take_along_axis(log_probs, np.asarray(choice), -1)


def assert_loss(learner, batch, want):
    ppo = PpoObjective(CLIP, ENTROPY)
    assert learner.loss(batch, ppo).item() == approx(want, rel=2e-3, abs=2e-5)
    assert 0 < ppo.figures["clip_fraction"] < 1


def rates_of_actions(gain_db, actions, n_channels, sic_residual=0.0):
    """(rows, N), weakest node first, for Box actions on one network."""
    network, rates = Network.from_gain_db(gain_db, n_channels=n_channels), []
    for channel, sf, power in (np.asarray(actions, float).transpose(0, 2, 1) + 1) / 2:
        asked = Allocation((channel * n_channels).astype(int), 7 + (sf * 6).astype(int), 20 * power)
        rates.append(slow_rates(gain_db, repair(network, asked), sic_residual)[::-1])
    return np.array(rates)


def node_log_probs(learner, observation, choice):
    """For one network: (N, G) of offsets and SFs, the mean powers, and the SFs' mean entropy."""
    policy = learner.policy
    distribution = policy.get_distribution(torch.as_tensor(observation[None]))
    by_offset, by_sf = (array(x[0]) for x in policy.assign_net(distribution.nodes, 2))
    picked = chosen(by_offset, choice.offset[0]), chosen(by_sf, choice.sf_index[0])
    return *picked, array(distribution.mean_power_dbm(choice)[0]), entropy(by_sf).mean()


def test_the_node_learner(record):
    learner = new_learner("node", 5, {"n_channels": 2}, Ppo(group_size=4, batch_nodes=1))
    env, steps = learner.envs[0], record(learner, "step")
    gain_db, observation = env.batch.networks[0].gain_db, learner.observations[0][0]
    (batch,) = learner.collect(START).batches
    actions = steps[0][0][1]
    reward = rates_of_actions(gain_db, actions, 2).min(1) / 125e3
    advantage = (reward - reward.mean()) / math.sqrt(reward.var() + reward.mean() ** 2 / 5)
    assert array(batch.advantage)[0] == approx(advantage, abs=1e-4)

    def log_prob():
        offset, sf, mean_dbm, sf_entropy = node_log_probs(learner, observation, batch.choice)
        std_db = learner.policy.power_log_std.exp().item()
        error = (10 + 10 * actions[:, ::-1, 2].T - mean_dbm) / std_db
        return offset + sf - error**2 / 2 - math.log(std_db), sf_entropy

    old, _ = log_prob()
    move_weights(learner, 0.01)
    new, sf_entropy = log_prob()
    want = surrogate(new, old, advantage).mean() + ENTROPY * sf_entropy / math.sqrt(5)
    assert_loss(learner, batch, -want)


def credit_by_hand(rate, channel, softness, sic_residual):
    """From (G, M, N) rates and (G, N) channels, weakest first: (G, N), (G, N) and (G, M, N)."""
    log_rate = np.log(rate)
    mean = log_rate.mean(1)
    for_channel, for_sf, for_power = np.zeros_like(mean), np.zeros_like(mean), 0 * log_rate

    def soft_min(values):
        return -softness * math.log(np.exp(-values / softness).sum())

    for g, n in np.ndindex(mean.shape):
        mates = np.flatnonzero(channel[g] == channel[g, n])
        for i in (i for i in mates if sic_residual or i >= n):
            weight = math.exp(-mean[g, i] / softness) / np.exp(-mean[g, mates] / softness).sum()
            for_power[g, :, n] += weight * (log_rate[g, :, i] - mean[g, i])
        for_channel[g, n] = soft_min(mean[g])
        for_sf[g, n] = 0.7 * soft_min(mean[g, mates]) + 0.3 * soft_min(mean[g])
    return for_channel - for_channel.mean(0), for_sf - for_sf.mean(0), for_power


@pytest.mark.parametrize(
    ("source", "sic_residual"), [("node_rates", 0), ("node_rates", 0.01), ("reward", 0)]
)
def test_the_credit_learner(record, source, sic_residual):
    scenario = {"n_channels": 2, "sic_residual": sic_residual}
    credit = Credit(copies=3, source=source, first_softness=0.8, last_softness=0.2)
    learner = new_learner("node", 7, scenario, Ppo(group_size=4, batch_nodes=1), credit=credit)
    learner.policy.assign_net.layers[-1].bias.data[0] = -5  # so that channels differ too
    env, steps = learner.envs[0], record(learner, "step")
    gain_db, observation = env.batch.networks[0].gain_db, learner.observations[0][0]
    rollout = learner.collect(Progress(500, 1000))
    (batch,), actions = rollout.batches, steps[0][0][1]
    softness, std_db = math.sqrt(0.8 * 0.2), math.sqrt(0.5 * 0.05)  # halfway
    assert rollout.n_steps == 12 and learner.policy.power_log_std.exp().item() == approx(std_db)

    by_copy = actions[:, ::-1].reshape(4, 3, 7, 3)
    assert (by_copy[..., :2] == by_copy[:, :1, :, :2]).all()
    rate = rates_of_actions(gain_db, actions, 2, sic_residual).reshape(4, 3, 7)
    if source == "reward":
        reward = rate.min(2, keepdims=True).repeat(7, 2)
        mean = reward.mean(1)
        want = mean - mean.mean(0), mean - mean.mean(0), reward - mean[:, None]
    else:
        want = credit_by_hand(rate, by_copy[:, 0, :, 0] > 0, softness, sic_residual)
    want = [np.moveaxis(x, -1, 0) / math.sqrt(np.mean(x**2)) for x in want]
    for got, advantage in zip(batch.advantages, want, strict=True):
        assert np.broadcast_to(array(got[0]), advantage.shape) == approx(advantage, abs=2e-3)

    def log_probs():
        offset, sf, mean_dbm, sf_entropy = node_log_probs(learner, observation, batch.choice)
        power_dbm = 10 + 10 * by_copy[..., 2].transpose(2, 0, 1)
        return [offset, sf, -(((power_dbm - mean_dbm[..., None]) / std_db) ** 2) / 2], sf_entropy

    old, _ = log_probs()
    assert np.mean(-2 * old[2]) == approx(1, abs=0.4)  # the noise has the scheduled size
    move_weights(learner, 0.003)
    for weights in learner.policy.assign_net.parameters():  # which the loss feels far less
        weights.data += 0.1 * torch.randn_like(weights)
    new, sf_entropy = log_probs()
    objective = sum(surrogate(*x).mean() for x in zip(new, old, want, strict=True))
    assert_loss(learner, batch, -(objective + ENTROPY * sf_entropy / math.sqrt(7)))


def test_the_warm_start_for_one_step():
    start = SoftMinStart(steps=1, batch_nodes=1, first_softness=0.8, last_softness=0.2)
    learner = new_learner("node", 6, {"n_channels": 2}, Ppo(), 0, soft_min_start=start)
    (batch,) = learner.collect(Progress(500, 1000)).batches
    loss = learner.loss(batch, None).item()
    network = learner.envs[0].batch.networks[0]
    action = learner.policy.predict(network.gain_db / 10, deterministic=True)[0]
    channel, sf, power = (action.T.astype(float) + 1) / 2
    played = Allocation((2 * channel).astype(int), 7 + (6 * sf).astype(int), 20 * power)
    assert loss == approx(
        0.4 * math.log(np.sum((slow_rates(network.gain_db, played) / 125e3) ** -2.5)), 1e-3
    )


def test_the_warm_start_for_several_steps():
    start = SoftMinStart(steps=1, batch_nodes=1, first_softness=0.5, last_softness=0.5)
    battery_j = 0.024  # a little over one packet
    scenario = {"n_channels": 1, "n_steps": 1, "battery_j": battery_j, "delay_steps": 0}
    learner = new_learner(
        "node", 3, scenario, Ppo(), 0, env="NomaLpwaDynamic-v0", soft_min_start=start
    )
    learner.policy.assign_net.layers[-1].bias.data[4 + 3] = 30  # SF10 for all, so no score function
    ((batch,),) = learner.minibatches(learner.collect(START))
    state, scenario = learner.envs[0].batch.game.state, learner.policy.scenario
    delivered = state.delivered_bps[0] / 125e3
    typical = np.median(delivered)
    weight = np.exp(-delivered / typical / 0.5)
    weight = weight / weight.sum() / typical
    price = 2 * (np.maximum(state.spent_j[0] / battery_j - 0.9, 0) / 0.1) ** 2 / 3 / battery_j
    assert array(batch.rate_weight[0]) == approx(weight, 1e-4)
    assert array(batch.price_per_j[0]) == approx(price, 1e-3) and price.any()

    network = state.first[0]
    action = learner.policy.predict(batch.observation[0].numpy(), deterministic=True)[0]
    played = repair(network, Allocation([0] * 3, [10] * 3, 10 + 10 * action[:, 2]))
    energy_j = scenario.energy_j(airtime_s(10, 10, 125e3), played.power_dbm)
    value = weight @ slow_rates(network.gain_db, played) / 125e3 - price @ energy_j
    assert learner.loss(batch, None).item() == approx(-value, 1e-3)


@pytest.mark.parametrize(("done", "b_channel", "b_sf"), [(0, 0.5, 0.5), (750, 0, 0.025)])
def test_the_general_learner(record, done, b_channel, b_sf):
    learner = new_learner("general", 9, {"n_channels": 2}, Ppo(group_size=4, batch_nodes=1))
    networks, plays = record(learner, "_draw_network"), record(general, "play")
    (batch,) = learner.collect(Progress(done, 1000)).batches
    network, made = networks[0][1], plays[0][0][5]
    channel, sf_index, channel_cost, sf_cost = (x.reshape(4, 9) for x in made[2:])
    log_rate = np.empty(4)
    for episode in range(4):
        best = with_exact_power(network, channel[episode, ::-1], 7 + sf_index[episode, ::-1])
        log_rate[episode] = math.log(slow_rates(network.gain_db, best).min())
    # Under perfect SIC all nodes are one band, so w is 0.
    z = (log_rate - log_rate.mean()) / math.sqrt(log_rate.var() + 0.003**2)
    want = np.tile(math.sqrt(100 / 9) * z[:, None, None], (1, 9, 2))
    channel_cost, sf_cost = channel_cost - channel_cost.mean(0), sf_cost - sf_cost.mean(0)
    want[..., 0] -= b_channel * channel_cost / (channel_cost.std() + 0.05)
    to_go = np.zeros((4, 9))
    for episode, n in np.ndindex(4, 9):
        later = sf_cost[episode, n:][channel[episode, n:] == channel[episode, n]]
        to_go[episode, n] = later @ (5 / 6) ** np.arange(later.size)
    to_go -= to_go.mean(0)
    want[..., 1] -= b_sf * to_go / (to_go.std(0).mean() + 0.01)
    assert array(batch.advantage) == approx(want.reshape(36, 2), abs=1e-3)

    def log_probs():
        by_channel, by_sf = map(array, learner.policy.log_probs(*batch[1:3]))
        picked = chosen(by_channel, made.channel[:, None]), chosen(by_sf, made.sf_index[:, None])
        return np.hstack(picked), entropy(by_sf)

    old, _ = log_probs()
    move_weights(learner, 0.02)
    new, sf_entropy = log_probs()
    objective = surrogate(new, old, want.reshape(36, 2)).sum(1) + ENTROPY * 100 / 9 * sf_entropy
    assert_loss(learner, batch, -objective.mean())


def test_the_paced_learner(record):
    scenario = {"n_channels": 2, "n_steps": 2, "battery_j": 0.2}
    learner = new_learner("paced", 5, scenario, Ppo(group_size=3))
    pacings, previews = record(paced, "pacing_of"), record(paced, "try_next_step")
    (batch,) = learner.collect(Progress(500, 1000)).batches
    want = []
    for step, ((snapshot,), pacing) in enumerate(pacings):
        (_, channel, *_), (rate_bps, energy_j) = previews[step]
        rows = snapshot.ids[pacing.order]  # of the nodes, weakest first
        channel, rate_bps, energy_j = channel[:, rows], rate_bps[:, rows], energy_j[:, rows]
        typical_bps = 2 * np.median(snapshot.delivered_bps) if step else np.median(rate_bps)
        shortfall = np.minimum((1 - rate_bps / typical_bps) / pacing.temperature, 3)
        value = -pacing.weight * pacing.temperature * np.exp(shortfall)
        value -= pacing.price_per_j * energy_j
        shared = np.array(
            [[v[k == own].sum() for own in k] for v, k in zip(value, channel, strict=True)]
        )
        want.append(shared - shared.mean(0))
    want = np.ravel(want) / np.std(want, ddof=1)
    assert array(batch.advantage) == approx(want, abs=1e-4)

    def log_probs():
        by_sf, mean_db = map(array, learner.policy(batch.inputs))
        error_db = array(batch.sinr_db)[:, None] - chosen(mean_db, batch.sf_index[:, None])
        std_db = 0.5 * (0.2 + 0.8 / 2)  # halfway
        picked = chosen(by_sf, batch.sf_index[:, None]), -((error_db / std_db) ** 2) / 2
        return np.hstack(picked), entropy(by_sf)

    old, _ = log_probs()
    move_weights(learner, 0.005)
    new, sf_entropy = log_probs()
    objective = surrogate(new, old, want[:, None]).sum(1) + ENTROPY * sf_entropy
    assert_loss(learner, batch, -objective.mean())


def test_the_packet_learner(record):
    learner = new_learner("packets", 6, {}, Ppo(group_size=3, batch_nodes=1))
    calls = record(packets, "marginal_utilities")
    (batch,) = learner.collect(START).batches
    (_, played, _, nodes), (utility, _) = calls[0]
    assert played[nodes].tolist() == batch.choice[:, 0].tolist()
    old = array(learner.policy(batch.inputs, batch.is_allowed))
    excess = utility - (np.exp(old) * utility).sum(1, keepdims=True)
    spread = np.sort(abs(excess))[:, 23, None]  # the lower median of 48
    want = chosen(np.clip(excess / np.sqrt(spread * spread.mean()), -10, 10), batch.choice)
    assert array(batch.advantage) == approx(want, abs=2e-3)

    move_weights(learner, 0.04)
    new = array(learner.policy(batch.inputs, batch.is_allowed))
    clipped = surrogate(chosen(new, batch.choice), chosen(old, batch.choice), want).mean()
    assert_loss(learner, batch, -(clipped + ENTROPY * np.maximum(new, -100).mean()))


def test_the_adr_learner(record):
    # On such strong links every lost frame is lost to congestion, and here only losses cost.
    scenario = {"gain_model": lambda rng, n: rng.normal(60, 1, n), "n_channels": 1}
    scenario |= {"period_s": 20, "duty_cycle": 1, "energy_price": 0, "command_price": 0}
    scenario |= {"n_frames": 8, "uplinks_per_step": 2}
    learner = new_learner("adr", 30, scenario, Ppo(group_size=2))
    steps, looks = record(Episode, "step"), record(adr, "privileged_inputs")
    (both,) = learner.collect(START).batches
    batch = adr.Batch._make(x[:120] for x in both)  # the first episode: 4 steps of 30 devices
    (episode, _, followed), last_privileged = looks[4]
    last = np.hstack([episode.server_state().observation()[followed], last_privileged])
    inputs = torch.cat([torch.cat([batch.observation, batch.privileged], 1), torch.tensor(last)])

    def values():
        return 5 * array(learner.policy.critic(inputs)).reshape(5, 30)

    lost, airtime_s = (np.array([outcome[i] for _, outcome in steps[:4]]) for i in range(2))
    assert lost.sum(1).all()
    share = airtime_s / airtime_s.sum(1, keepdims=True)
    reward = (-lost - 1.3 * lost.sum(1, keepdims=True) * share)[:, followed]
    gamma, lam, old_value = 0.97**2, 0.2**2, values()
    delta = reward + gamma * old_value[1:] - old_value[:-1]
    gae = np.array([(gamma * lam) ** np.arange(4 - t) @ delta[t:] for t in range(4)])
    target, advantage = (gae + old_value[:-1]).ravel(), ((gae - gae.mean()) / gae.std()).ravel()
    assert array(batch.value_target) == approx(target, abs=1e-4)
    assert array(batch.advantage) == approx(advantage, abs=1e-4)

    def log_probs():
        *command, send = (array(x.log_softmax(1)) for x in learner.policy(batch.observation))
        action = batch.action.numpy()
        of_command = sum(chosen(x, action[:, i, None])[:, 0] for i, x in enumerate(command))
        bonus = entropy(send) + 5 * action[:, 3] * sum(map(entropy, command))
        return chosen(send, action[:, 3:])[:, 0] + action[:, 3] * of_command, bonus

    old, _ = log_probs()
    move_weights(learner, 0.02)
    new, bonus = log_probs()
    objective = (surrogate(new, old, advantage) + ENTROPY * bonus)[batch.can_act.numpy()].mean()
    value_loss = np.mean(((values()[:-1].ravel() - target) / 5) ** 2) / 2
    assert_loss(learner, batch, value_loss - objective)


def test_the_downlink_learner(record):
    scenario = {"period_s": 200, "n_frames": 8, "uplinks_per_step": 2}
    learner = new_learner("adr", 450, scenario, Ppo(group_size=2), env="NomaLpwaAdr-v1")
    steps, looks = record(DownlinkEpisode, "step"), record(adr, "privileged_inputs")
    (both,) = learner.collect(START).batches
    batch = adr.Batch._make(x[:1800] for x in both)  # the first episode: 4 steps of 450 devices
    (episode, state, followed), last_privileged = looks[4]
    last = np.hstack([state.observation()[followed], last_privileged])
    inputs = torch.cat([torch.cat([batch.observation, batch.privileged], 1), torch.tensor(last)])
    value = 5 * array(learner.policy.critic(inputs)).reshape(5, 450)

    outcomes = [outcome for _, outcome in steps[:4]]
    figures = {name: 8 * 450 * x for name, x in episode.figures().items()}
    assert sum(x.n_under_downlinks for x in outcomes) == approx(figures["lost_gateway_sending"])
    n_denied = figures["downlinks_wanted"] - figures["downlinks_sent"]
    assert sum(x.n_denied for x in outcomes) == approx(n_denied) and n_denied > 0
    reward = np.array(
        [
            -x.cost
            - 1.3 * x.n_congested * x.airtime_s / x.airtime_s.sum()
            - (x.n_under_downlinks + 0.1 * x.n_denied) * x.downlink_s / (x.downlink_s.sum() or 1)
            for x in outcomes
        ]
    )
    reward = (reward - reward.mean(1, keepdims=True))[:, followed]
    gamma = 0.98**2
    delta = reward + gamma * value[1:] - value[:-1]
    gae, longer = (
        np.array([(gamma * lam**2) ** np.arange(4 - t) @ delta[t:] for t in range(4)]).ravel()
        for lam in (0.2, 0.9)
    )
    assert array(batch.advantage) == approx((gae - gae.mean()) / gae.std(), abs=1e-4)
    assert array(batch.value_target) == approx(longer + value[:-1].ravel(), abs=1e-4)
    no_actor = batch._replace(can_act=torch.zeros_like(batch.can_act))
    loss = learner.loss(no_actor, PpoObjective(CLIP, ENTROPY)).item()
    assert loss == approx(np.mean((longer / 5) ** 2) / gae.var() / 2, rel=1e-3)
