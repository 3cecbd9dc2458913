"""Speed and memory as ratios, with both sides measured in turn within one run."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from noma_gym import agents
from noma_gym.baselines import make_allocator
from noma_gym.envs import ADR_ID, DOWNLINKS_ID, FULL_ID, SELECTIVE_ID, SEQUENTIAL_ID, spec_of
from noma_gym.envs.core.vector import SameStepWarning
from noma_gym.experiments.benchmarks.policies import find_policy, warm_up
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.timing import Call, Ratio, best_ms, peak_mb
from noma_gym.experiments.settings import find_config
from noma_gym.experiments.sweeps.engines import LocalProcesses
from noma_gym.experiments.sweeps.folder import SweepFolder
from noma_gym.experiments.sweeps.grid import plan
from noma_gym.experiments.sweeps.run import run_sweep
from noma_gym.model.lora import MIN_SF
from noma_gym.model.network import Network
from noma_gym.packets import PacketScenario, simulate
from noma_gym.packets.loop.scenario import MAX_DEVICES

_POLE = "CartPole-v1"


def all_ratios(
    n_nodes: int, with_agents: bool, with_sweep: bool, with_training: bool = False
) -> tuple[Iterator[Ratio], int]:
    """The ratios, each measured as it is asked for; and their number.

    Most networks have `n_nodes`. The switches add the shipped agents, a sweep on one and two
    workers, and two training runs.
    """
    parts = [core_ratios(n_nodes, with_agents), selective_ratios(n_nodes, with_agents)]
    parts += [packet_ratios(n_nodes), loop_ratios(n_nodes), compile_ratios()]
    if with_training:
        from noma_gym.experiments.benchmarks.training_speed import training_ratios  # loads PyTorch

        parts.append(training_ratios())
    count = 26 + (6 if with_agents else 0) + (1 if with_sweep else 0) + (2 if with_training else 0)
    return chain(*parts, sweep_ratios() if with_sweep else ()), count


def core_ratios(n_nodes: int, with_agents: bool) -> Iterator[Ratio]:
    network, large = _network(n_nodes), _network(10 * n_nodes)
    exact, exact_large = (partial(make_allocator("paper-fast"), one) for one in (network, large))
    paper_ms = _once_ms("paper", network)
    yield Ratio(f"cvxpy / exact power, {n_nodes} nodes", paper_ms, best_ms(exact)[0], "ms", 1000)
    counts = n_nodes * 10 // 8, max(n_nodes // 8, 1)
    many_ms, few_ms = (_once_ms("paper", _network(n, n_channels=1)) for n in counts)
    what = f"paper time, {counts[0]} / {counts[1]} nodes on a channel"
    yield Ratio(what, many_ms, few_ms, "ms", at_most=30)

    episode, episode_large = _episode(n_nodes), _episode(10 * n_nodes)
    ours_ms, plain_ms = best_ms(episode, partial(_plain_draw, np.random.default_rng(0), n_nodes))
    yield Ratio(f"reset + step / NumPy draw, {n_nodes} nodes", ours_ms, plain_ms, "ms", at_most=2.2)
    sync_ms, native_ms = best_ms(_vector_step("sync"), _vector_step("vector_entry_point"))
    yield Ratio("sync / native vector env, 100 nodes x 256", sync_ms, native_ms, "ms", 5)

    sizes = f"{10 * n_nodes} / {n_nodes} nodes"
    for name, calls in ("step", (episode_large, episode)), ("paper-fast", (exact_large, exact)):
        top_ms, bottom_ms = best_ms(*calls)
        yield Ratio(f"{name} time, {sizes}", top_ms, bottom_ms, "ms", at_most=20)
        yield Ratio(
            f"{name} memory, {sizes}", peak_mb(calls[0]), peak_mb(calls[1]), "MB", at_most=11
        )

    # Resets and exact power count, shared out over an episode's steps.
    turns = [_steps(SEQUENTIAL_ID, n_nodes, n_nodes=n) for n in (n_nodes, max(n_nodes // 40, 1))]
    turn_us, few_us, pole_us = 1000 / n_nodes * np.array(best_ms(*turns, _steps(_POLE, n_nodes)))
    yield Ratio(f"sequential / CartPole step, {n_nodes} nodes", turn_us, pole_us, "us", at_most=4)
    sizes = f"{n_nodes} / {max(n_nodes // 40, 1)} nodes"
    yield Ratio(f"sequential step, {sizes}", turn_us, few_us, "us", at_most=1.2)

    if with_agents:
        slow_ms = {"paper": paper_ms, "search": _once_ms("search", network)}
        for agent in ("ppo-assign", "ppo"):
            (agent_ms,) = best_ms(partial(agents.load_agent(agent), network))
            for name, top_ms in slow_ms.items():
                yield Ratio(f"{name} / {agent}, {n_nodes} nodes", top_ms, agent_ms, "ms", 100)
        (agent_ms,) = best_ms(partial(agents.load_agent("ppo-general"), network))
        yield Ratio(f"search / ppo-general, {n_nodes} nodes", slow_ms["search"], agent_ms, "ms", 50)


def selective_ratios(n_nodes: int, with_agents: bool) -> Iterator[Ratio]:
    """`NomaLpwaSelective-v0`. In its steps the powers are given, as in `NomaLpwa-v0`."""
    episode, large = (
        _episode(n, SELECTIVE_ID, action_mode="continuous") for n in (n_nodes, 10 * n_nodes)
    )
    ours_ms, plain_ms = best_ms(episode, partial(_plain_matrix, np.random.default_rng(0), n_nodes))
    what = f"selective reset + step / NumPy draw, {n_nodes} nodes"
    yield Ratio(what, ours_ms, plain_ms, "ms", at_most=2.5)
    sizes = f"{10 * n_nodes} / {n_nodes} nodes"
    yield Ratio(
        f"selective step memory, {sizes}", peak_mb(large), peak_mb(episode), "MB", at_most=11
    )

    network, larger = (_network(n, SELECTIVE_ID) for n in (n_nodes, 4 * n_nodes))
    matching = make_allocator("matching")
    greedy = partial(make_allocator("greedy"), _network(n_nodes))
    calls = partial(matching, network), greedy, partial(matching, larger)
    matching_ms, greedy_ms, larger_ms = best_ms(*calls)
    yield Ratio(f"matching / greedy, {n_nodes} nodes", matching_ms, greedy_ms, "ms", at_most=30)
    what = f"matching time, {4 * n_nodes} / {n_nodes} nodes"
    yield Ratio(what, larger_ms, matching_ms, "ms", at_most=6)
    if with_agents:
        agent = agents.load_agent("ppo-selective")
        larger_ms, agent_ms = best_ms(partial(agent, larger), partial(agent, network))
        what = f"ppo-selective time, {4 * n_nodes} / {n_nodes} nodes"
        yield Ratio(what, larger_ms, agent_ms, "ms", at_most=6)


def packet_ratios(n_nodes: int) -> Iterator[Ratio]:
    """At the default, 250 packets from each node are a million."""
    runs = {}
    for n_gateways, per_node in (1, 250), (1, 25), (4, 250):
        network = PacketScenario(n_nodes=n_nodes, n_gateways=n_gateways).sample(0)
        runs[n_gateways, per_node] = partial(
            simulate, network, make_allocator("adr")(network), per_node
        )
    count = 250 * n_nodes
    draw = partial(_plain_traffic, np.random.default_rng(0), n_nodes)
    plain_ms, long_ms, short_ms, four_ms = best_ms(draw, *runs.values())
    yield Ratio(f"simulation / NumPy draw, {count:,} packets", long_ms, plain_ms, "ms", at_most=10)
    yield Ratio("simulation time, 10x the packets", long_ms, short_ms, "ms", at_most=12)
    yield Ratio("simulation time, 4 / 1 gateways", four_ms, long_ms, "ms", at_most=4.8)
    long_mb, short_mb = peak_mb(runs[1, 250]), peak_mb(runs[1, 25])
    yield Ratio("simulation memory, 10x the packets", long_mb, short_mb, "MB", at_most=1.1)


def loop_ratios(n_nodes: int) -> Iterator[Ratio]:
    """Steps of the closed loop, once ADR has settled. A tenth of the devices make the same load."""
    n_nodes = min(n_nodes, MAX_DEVICES)
    for n_gateways in 1, 4:
        step, same_packets = _loop_step(n_nodes, n_gateways=n_gateways)
        what = f"ADR step / simulation, {n_nodes} nodes x {n_gateways} gateways"
        step_ms, plain_ms = best_ms(step, same_packets)
        yield Ratio(what, step_ms, plain_ms, "ms", at_most=3)
        with_downlinks, _ = _loop_step(n_nodes, DOWNLINKS_ID, n_gateways=n_gateways)
        what = f"ADR step, v1 / v0, {n_nodes} nodes x {n_gateways} gateways"
        v1_ms, v0_ms = best_ms(with_downlinks, step)
        yield Ratio(what, v1_ms, v0_ms, "ms", at_most=1.5)
    fewer = max(n_nodes // 10, 1)
    steps = _loop_step(n_nodes)[0], _loop_step(fewer, period_s=30, duty_cycle=0.1)[0]
    many_ms, few_ms = best_ms(*steps)
    yield Ratio(f"ADR step time, {n_nodes} / {fewer} nodes", many_ms, few_ms, "ms", at_most=12)
    long_mb, short_mb = (
        peak_mb(partial(_loop_episode, fewer, n_frames)) for n_frames in (4000, 400)
    )
    yield Ratio("ADR memory, 10x the frames", long_mb, short_mb, "MB", at_most=1.1)


def compile_ratios() -> Iterator[Ratio]:
    """A new process with an empty cache."""
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-m", "noma_gym.experiments.benchmarks.first_run"]
        printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": empty})
    first_s, search_s, loop_s = map(float, printed.split())
    yield Ratio("compiling paper-fast / a plain loop", first_s, loop_s, "s", at_most=30)
    yield Ratio("compiling search too / a plain loop", search_s, loop_s, "s", at_most=28)


def sweep_ratios(config: str = "sweep-speed") -> Iterator[Ratio]:
    """The same sweep on one local worker and on two, start-up included."""
    tasks = plan(find_config(config))
    seconds = []
    _warm_up("search")  # so that no worker compiles
    for n_workers in (1, 2):
        with tempfile.TemporaryDirectory() as scratch, LocalProcesses(n_workers) as engine:
            folder = SweepFolder(Path(scratch))
            start = time.perf_counter()
            folder.begin(tasks, "", update=False)
            if failures := run_sweep(tasks, folder, engine, quiet=True):
                raise RuntimeError(failures[0])
            seconds.append(time.perf_counter() - start)
    yield Ratio("sweep on one / two workers", seconds[0], seconds[1], "s", 1.7)


def _network(n_nodes: int, env_id: str = FULL_ID, **keywords: Any) -> Network:
    return Problem(env_id, {"n_nodes": n_nodes} | keywords, "validation").network(0)


def _warm_up(name: str) -> None:
    warm_up(name, find_policy(name), Problem())


def _once_ms(name: str, network: Network) -> float:
    _warm_up(name)
    return 1000 * timeit.timeit(partial(make_allocator(name), network), number=1)


def _plain_draw(rng: np.random.Generator, n_nodes: int) -> Any:
    """The least that any environment must do: draw the gains, sort them and take logs."""
    distance_m = 1000 * np.sqrt(rng.random(n_nodes))
    return np.log10(np.sort(rng.standard_exponential(n_nodes) * distance_m**-3.5))


def _plain_matrix(rng: np.random.Generator, n_nodes: int) -> Any:
    """Likewise with a gain on each of 8 channels, and the rows sorted by their mean."""
    distance_m = 1000 * np.sqrt(rng.random((n_nodes, 1)))
    gain = rng.standard_exponential((n_nodes, 8)) * distance_m**-3.5
    return np.log10(gain[np.argsort(gain.mean(axis=1))])


def _plain_traffic(rng: np.random.Generator, n_nodes: int) -> Any:
    """The least that any simulator must do: draw starts, nodes, channels and fading."""
    count = 250 * n_nodes
    start_s = rng.standard_exponential(count).cumsum()
    fading = rng.standard_exponential(count)
    return start_s, rng.integers(n_nodes, size=count), rng.integers(8, size=count), fading


def _episode(n_nodes: int, env_id: str = FULL_ID, **keywords: Any) -> Call:
    env = gym.make(env_id, n_nodes=n_nodes, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    action = env.action_space.sample()
    return lambda: (env.reset(), env.step(action))


def _steps(env_id: str, n_steps: int, **keywords: Any) -> Call:
    env = gym.make(env_id, **keywords)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(n_steps)]

    def play() -> None:
        for action in actions:
            if any(env.step(action)[2:4]):
                env.reset()

    return play


def _loop_step(n_nodes: int, env_id: str = ADR_ID, **keywords: Any) -> tuple[Call, Call]:
    """A step of ten frames with one transmission each, and `simulate` on as many packets."""
    env: Any = gym.make(spec_of(env_id), n_nodes=n_nodes, n_frames=10**9, **keywords)
    env.reset(seed=0)
    episode = env.unwrapped.game.state[0]
    network = episode.network
    plan = make_allocator("adr")(network)
    power_index = (network.scenario.max_power_dbm - plan.power_dbm) // 2
    # The devices start at that plan, since downlinks would take long to bring it to them.
    episode.devices.sf_index[:] = plan.sf - MIN_SF
    episode.devices.power_index[:] = power_index
    action = env.unwrapped.encode(episode.settings)
    for _ in range(10):  # until they ask for downlinks
        env.step(action)
    return partial(env.step, action), partial(simulate, network, plan, 10)


def _loop_episode(n_nodes: int, n_frames: int) -> None:
    env = gym.make(spec_of(ADR_ID), n_nodes=n_nodes, n_frames=n_frames)
    ended = False
    env.reset(seed=0)
    while not ended:
        ended = env.step(np.zeros(4 * n_nodes, int))[2]


def _vector_step(mode: str) -> Call:
    """One step of whole episodes: the sync env is set to reset in the same step, as ours does."""
    same_step = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP} if mode == "sync" else None
    with warnings.catch_warnings(action="ignore", category=SameStepWarning):
        envs = gym.make_vec(FULL_ID, 256, mode, vector_kwargs=same_step)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return partial(envs.step, envs.action_space.sample())
