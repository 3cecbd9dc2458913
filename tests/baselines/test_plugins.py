"""Agents as ChirpStack plugins, and plugins as policies."""

import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import quickjs
import torch
from helpers import ROOT
from stable_baselines3 import A2C, DQN, PPO

import noma_gym
from noma_gym._util import checks
from noma_gym._util.checks import InputError, SettingWarning
from noma_gym.agents import load_agent, make_vec_env, save_agent
from noma_gym.agents.agent import Agent
from noma_gym.agents.closed_loop.policy import AdrPolicy
from noma_gym.agents.plugin.export import plugin_text
from noma_gym.agents.storage import write_agent
from noma_gym.baselines import make_allocator
from noma_gym.baselines.closed_loop import javascript
from noma_gym.baselines.closed_loop.guard import Guarded
from noma_gym.baselines.closed_loop.plugin import Plugin, requests
from noma_gym.envs import ADR_ID
from noma_gym.experiments import compare
from noma_gym.experiments.sweeps.grid import plan
from noma_gym.packets.loop import AdrScenario

NAMED = 'export const id = () => "t", name = () => "T";\n'
KEEP = "dr: req.dr, txPowerIndex: req.txPowerIndex, nbTrans: req.nbTrans"
TINY = f"benchmark --env {ADR_ID} --nodes 5 --networks 1 --n-frames 30"
DEFAULT_RULE = """
  const frames = req.uplinkHistory, isFull = frames.length === 20;
  let { dr, txPowerIndex, nbTrans } = req;
  if (!frames.length) return { dr, txPowerIndex, nbTrans };
  const lost = isFull ? (frames[19].fCnt - frames[0].fCnt - 19) / 20 : 0;
  nbTrans = lost >= 0.3 ? 3 : nbTrans + (lost >= 0.1) - (lost < 0.05);
  const best = Math.max(...frames.map((x) => x.maxSnr));
  const steps = Math.trunc((best - req.requiredSnrForDr - req.installationMargin) / 3);
  const faster = Math.max(Math.min(steps, req.maxDr - dr), 0);
  if (steps > 0 || isFull) txPowerIndex += steps - faster;
  return {
    dr: dr + faster,
    txPowerIndex: Math.min(Math.max(txPowerIndex, 0), req.maxTxPowerIndex),
    nbTrans: Math.min(Math.max(nbTrans, 1), 3),
  };
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def handler(body):
    return f"{NAMED}export function handle(req) {{ {body} }}"


def written(source):
    Path("p.js").write_text(source)
    return "p.js"


def randomise(policy):
    generator = torch.Generator().manual_seed(1)
    for x in policy.parameters():
        x.data = torch.randn(x.shape, generator=generator) * (0.05 if x.ndim == 1 else 0.3)
    return policy


def store_adr(folder="agent", policy=None, **keywords):
    agent = Agent(policy or randomise(AdrPolicy()), ADR_ID, AdrScenario(**keywords))
    write_agent(agent, Path(folder), {})


def store_stock(algorithm, net_arch=None, raw_history=False):
    env = make_vec_env(ADR_ID, n_envs=1, per_device=True, n_nodes=4, raw_history=raw_history)
    small = {"buffer_size": 8} if algorithm is DQN else {}
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": net_arch}, **small)
    randomise(model.policy)
    save_agent(model, "agent")


@pytest.fixture(scope="module")
def states():
    """From an episode with losses, several gateways, and histories of every length."""
    env = gym.make(ADR_ID, n_nodes=60, n_gateways=3, radius_m=9000, uplinks_per_step=3).unwrapped
    env.reset(seed=0)
    rule, found = make_allocator("chirpstack"), []
    for _ in range(24):
        env.step(env.encode(rule(env.network)))
        found.append(env.network)
    return found[::4]


@pytest.mark.parametrize(
    "stock",
    [
        None,
        (PPO,),
        (PPO, None, True),
        (DQN, None, True),
        (DQN, [9]),
        (A2C, {"pi": [12, 7, 9], "vf": [5]}),
        (PPO, []),
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_plugin_decides_as_the_agent_does(stock, states, cli):
    store_stock(*stock) if stock else store_adr()
    assert "over 100 KB" not in cli("export agent --out adr.js").stderr
    assert Path("adr.js").stat().st_size < 100_000
    agent, plugin, seen = load_agent("agent"), Plugin("adr.js"), set()
    for state in states:
        ours = np.array(plugin(state))
        assert (ours == Guarded(agent)(state)).all()
        seen |= {tuple(x) for x in ours.T[(ours != state.settings).any(axis=0)]}
    assert len(seen) > 3


def test_the_weights_and_the_observation_are_the_same_numbers(states):
    store_stock(PPO, [5], True)
    context, state = quickjs.Context(), states[-1]
    context.eval(plugin_text("agent", "x").replace("export ", ""))
    layer = load_agent("agent").policy.action_net
    weights = json.loads(context.eval("JSON.stringify([...MODEL.layers[1]])"))
    assert weights == torch.cat([layer.bias[:, None], layer.weight], 1).ravel().tolist()
    devices = np.flatnonzero(state.heard & (state.n_entries > 0))
    code = f"{json.dumps(requests(state, devices))}.map((x) => observe(x, recentFrames(x)))"
    ours = json.loads(context.eval(code).json())
    np.testing.assert_allclose(ours, state.observation(True)[devices], atol=1e-5)


def test_a_trained_run_exports_with_what_it_was_trained_for(cli):
    Path("tiny.toml").write_text(
        f'env = "{ADR_ID}"\npolicy = "adr"\nsteps = 100\ncheckpoints = 1\n'
        "scenario = { n_frames = 20, energy_price = 2.5 }\n"
        "ranges = { n_nodes = { low = 5, high = 9 } }\nvalidation = { networks = 1 }"
    )
    cli("train --config tiny.toml --out run")
    cli("export run --out adr.js")
    header = Path("adr.js").read_text().partition("\n\n")[0]
    for fact in (
        noma_gym.__version__,
        "energy_price=2.5",
        "n_nodes=5 to 9",
        "Agent: run (adr), weights",
        "period_s=300",
        "EU868",
    ):
        assert fact in header
    cli("export run --out adr.js", fails_with="--overwrite")
    cli("export run --out adr.js --overwrite")
    assert "adr.js" in cli(f"{TINY} --policy adr.js").output


def test_export_refuses_with_the_reason_and_warns_of_size(cli, monkeypatch):
    save_agent(PPO("MlpPolicy", make_vec_env(ADR_ID, n_envs=1, n_nodes=3)), "whole")
    store_adr("loud", min_power_dbm=6, max_power_dbm=20)
    store_adr("quiet", max_power_dbm=14)
    broken = AdrPolicy()
    broken.net[0].bias.data[0] = np.nan
    store_adr("broken", broken)
    reasons = {"ppo": "needs the gains", "whole": "whole network", "loud": "max_power_dbm=20"}
    reasons["quiet"] = "16 dBm radiated at power index 0"
    for source, reason in (reasons | {"broken": "finite", "nothing": "no agent"}).items():
        cli(f"export {source} --out adr.js", fails_with=reason)
    assert not Path("adr.js").exists()
    store_adr("wide", AdrPolicy(160))
    assert "over 100 KB" in cli("export wide --out adr.js").stderr
    monkeypatch.setattr(AdrPolicy, "inputs", (*AdrPolicy.inputs, "unheard_of"))
    store_adr("newer")
    cli("export newer --out new.js", fails_with="'unheard_of'")


def frames(counters, snr_db=10.0, power_index=2):
    frame = {"maxSnr": snr_db, "maxRssi": -110, "txPowerIndex": power_index, "gatewayCount": 1}
    return [frame | {"fCnt": x} for x in counters]


def answer(guards=(), **changes):
    request = {"regionCommonName": "EU868", "adr": True, "dr": 3, "txPowerIndex": 2, "nbTrans": 1}
    request |= {"minDr": 0, "maxDr": 5, "maxTxPowerIndex": 7, "uplinkHistory": frames(range(9))}
    module = javascript.Module("adr.js", plugin_text("agent", "adr", *guards))
    (given,) = module.handle([request | changes])
    return tuple(given.values()) if isinstance(given, dict) else given.message


def always(sf, power_index, nb_trans, sends=1):
    policy = AdrPolicy(2)
    policy.net[-1].bias.data[[sf - 7, 6 + power_index, 13 + nb_trans, 17 + sends]] = 9
    return policy


def test_the_plugin_keeps_within_the_request():
    store_adr(policy=always(7, 7, 3))
    assert answer() == answer(maxDr=7) == answer(maxDr=None) == (5, 7, 3)
    assert answer(maxDr=4, maxTxPowerIndex=5) == (4, 5, 3)
    for alone in {"adr": False}, {"uplinkHistory": []}, {"minDr": 6, "maxDr": 7}:
        assert answer(**alone) == (3, 2, 1)
    assert answer(uplinkHistory=frames(range(9), power_index=0)) == (3, 2, 1)
    assert answer(dr=6, maxDr=7) == (6, 2, 1)
    assert "trained for EU868, not for US915" in answer(regionCommonName="US915")
    store_adr(policy=always(12, 7, 2), min_power_dbm=8)
    assert answer(minDr=2) == (2, 4, 2)
    store_adr(policy=always(12, 0, 2, sends=0))
    assert (answer(), answer(maxDr=2, maxTxPowerIndex=1)) == ((3, 2, 1), (2, 1, 1))


@pytest.mark.parametrize(
    ("weakest_db", "want"),
    [
        (3.5, (5, 7, 3)),  # 10 dB less power leaves -6.5 dB, 1 dB above SF7's threshold
        (3.4, (5, 6, 3)),
        (-10.5, (5, 0, 3)),
        (-10.6, (4, 0, 3)),
        (-30, (4, 0, 3)),  # 4 dB more power, and a threshold 2.5 dB higher: no lower a budget
    ],
)
def test_the_guard_lowers_a_budget_only_as_far_as_the_weakest_frame_bears(weakest_db, want):
    store_adr(policy=always(7, 7, 3))
    assert answer(uplinkHistory=frames([1], weakest_db) + frames(range(200, 219))) == want


def test_the_plugin_keeps_to_the_payload_and_the_transmissions(cli):
    store_adr(policy=always(12, 0, 3))
    assert (answer(), answer((52, 2)), answer((116, 1))) == ((0, 0, 3), (3, 0, 2), (4, 0, 1))
    weak = {"dr": 0, "txPowerIndex": 0, "uplinkHistory": frames(range(9), -15, 0)}
    assert answer((100, 3), **weak) == (0, 0, 3)  # DR3 would not arrive
    assert "up to 51 bytes" in cli("export agent --out a.js").stderr
    cli("export agent --payload-bytes 100 --max-nb-trans 2 --out b.js")
    assert re.search("minDr: 3, .*\n  maxNbTrans: 2,", Path("b.js").read_text())
    cli("export agent --payload-bytes 243 --out c.js", fails_with="from 0 to 242")
    cli("export agent --max-nb-trans 0 --out c.js", fails_with="from 1 to 3")


@pytest.mark.filterwarnings("ignore:.*was not trained for")
def test_with_downlinks_a_plugin_scores_as_its_guarded_agent_and_the_rule_as_its_baseline(cli):
    cli("export ppo-adr --out adr.js")
    policies = [
        "adr.js",
        "ppo-adr@guarded",
        "ppo-adr",
        written(handler(DEFAULT_RULE)),
        "chirpstack",
    ]
    keywords = {"n_frames": 30, "uplinks_per_step": 1, "radius_m": 6000}
    scores = [x["score"] for x in compare(policies, 12, 1, env="NomaLpwaAdr-v1", **keywords)]
    assert scores[0] == scores[1] != scores[2] and scores[3] == scores[4]


def test_the_plugin_reads_only_the_frames_that_count():
    store_stock(PPO, [30], True)
    for snr_db in -15, -5, 5:
        last, few = frames(range(100, 120), snr_db), frames(range(100, 103), snr_db)
        for given, meant in [
            (frames(range(0, 90, 3), -19) + last, last),
            (frames([1, 2], -19) + frames([7, 50], 9, power_index=0) + few, few),
            (last[:10] + frames(range(10), snr_db), last),
        ]:
            assert answer(uplinkHistory=given) == answer(uplinkHistory=meant)


@pytest.mark.parametrize("uplinks", [1, 10])
@pytest.mark.slow
def test_the_default_rule_as_a_plugin_scores_as_the_baseline(uplinks):
    policies = [written(handler(DEFAULT_RULE)), "chirpstack"]
    keywords = {"n_frames": 90, "uplinks_per_step": uplinks, "radius_m": 6000, "n_gateways": 2}
    ours, theirs = compare(policies, 60, 1, env=ADR_ID, **keywords)
    assert ours["score"] == theirs["score"] and ours["commands_per_frame"] > 0


def test_the_manual_s_plugin_runs(cli):
    page = (ROOT / "docs/chirpstack.md").read_text("utf-8")
    cli(f"{TINY} --policy {written(re.search('```js(.*?)```', page, re.S)[1])}")


def test_a_plugin_remembers_nothing(states):
    source = "let calls = 0;" + handler(f"return {{ {KEEP}, nbTrans: calls++ ? 3 : 2 }};")
    assert set(Plugin(written(source))(states[0]).nb_trans[states[0].heard]) == {2}


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("\nexport function (", "SyntaxError: function name expected (line 2)"),
        ("\0", "cannot be loaded"),
        (NAMED, "exports no function handle"),
        ("export function handle() {}", "exports no function id"),
        (handler("").replace('"t"', "1"), "id() gives no string"),
        ('import "fs";', "could not load module"),
        ('throw new Error("early")', "Error: early"),
        ("for (;;) {}", "did not return"),
        ("for (;;) await 0;", "cannot be loaded"),
        ("await new Promise(() => {})", "awaits for ever"),
        (handler("for (;;) try { for (;;) {} } catch {}"), "did not return"),
        (handler("const a = []; for (;;) a.push(new ArrayBuffer(1e7));"), "MB of memory"),
    ],
)
def test_a_bad_plugin_gets_a_clear_error(source, reason, cli, monkeypatch):
    monkeypatch.setattr(javascript, "TIME_LIMIT_S", 0.3)
    result = cli(f"{TINY} --policy {written(source)}", fails_with=reason)
    assert "the plugin p.js" in result.stderr


@pytest.mark.parametrize(
    ("body", "want", "remark"),
    [
        (f"return {{ {KEEP}, dr: 3.9, txPowerIndex: 2, nbTrans: 2 }}", (9, 2, 2), None),
        ("return { dr: 4, txPowerIndex: 15, nbTrans: 0 }", (8, 0, 1), None),
        ("return { dr: 15, txPowerIndex: 1, nbTrans: 3 }", (12, 1, 3), None),
        ("return { dr: 4, txPowerIndex: 1, nbTrans: 15 }", (8, 1, 3), "more than the 3"),
        ("return { dr: 6, txPowerIndex: 1, nbTrans: 2 }", (12, 0, 1), 'rejects.*"dr": 6'),
        ("return { dr: 4, txPowerIndex: 8, nbTrans: 2 }", (12, 0, 1), "free.*two refusals"),
        ('throw new Error("late")', (12, 0, 1), r"threw.*Error: late \(line 2\)"),
        ("throw Object.create(null)", (12, 0, 1), "threw"),
        ('atob("")', (12, 0, 1), "atob is not defined"),
        ("handle(req)", (12, 0, 1), "stack"),
        ("", (12, 0, 1), "cannot read.*undefined"),
        ("return Promise.resolve(req)", (12, 0, 1), "cannot read.*Promise"),
        ("return { dr: 4 }", (12, 0, 1), "cannot read"),
        *(
            (f"return {{ dr: {value}, txPowerIndex: 1, nbTrans: 2 }}", (12, 0, 1), "cannot read")
            for value in [16, -1, '"3"', "NaN", "true", "null", "1n"]
        ),
    ],
)
def test_an_odd_answer_does_what_it_would_under_chirpstack(body, want, remark, states):
    plugin, state = Plugin(written(handler(body))), states[0]
    assert (np.array(plugin(state)).T[state.heard] == want).all()
    assert [bool(re.search(remark, x)) for x in plugin.remarks()] == ([True] if remark else [])


def test_throws_are_counted_and_reported_once(cli):
    body = f"if (req.devEui.endsWith(3)) throw `no ${{req.dr}}`; return {{ {KEEP} }};"
    errors = cli(f"{TINY} --networks 2 --no-fading --policy {written(handler(body))}").stderr
    assert re.findall("in (.*) requests the plugin p.js threw.*: no 0", errors) == ["4 of 20"]


def test_a_plugin_needs_its_file_its_environment_and_its_extra(cli, monkeypatch):
    cli(f"{TINY} --policy p.js", fails_with="cannot read the plugin p.js: No such file")
    Path("p.js").write_bytes(b"\xff\xfe")
    cli(f"{TINY} --policy p.js", fails_with="not UTF-8")
    written(handler("return req"))
    cli("benchmark --policy p.js --nodes 5 --networks 1", fails_with=ADR_ID)
    with pytest.warns(SettingWarning, match="max_power_dbm=20"):
        compare("p.js", 5, 1, env=ADR_ID, n_frames=20, min_power_dbm=6, max_power_dbm=20)
    monkeypatch.setitem(checks.EXTRAS, "plugins", ("not_installed",))
    cli(f"{TINY} --policy p.js", fails_with="'plugins' extra")


@pytest.mark.parametrize("use", ['policies = ["p.js"]', 'policies = ["tts"]\nagainst = "p.js"'])
def test_a_sweep_follows_the_file_s_content(use):
    (config := Path("s.toml")).write_text(
        f'[[benchmark]]\nname = "b"\nenv = "{ADR_ID}"\nnodes = [5]\nnetworks = 1\n'
        f"scenario = [{{ n_frames = 20 }}]\n{use}"
    )
    written(handler("return req"))
    (task,) = plan(config)
    assert task.run(Path(), {}) and plan(config)[0].output == task.output
    written(handler(DEFAULT_RULE))
    assert plan(config)[0].output != task.output
    with pytest.raises(InputError, match="not what the sweep started with"):
        task.run(Path(), {})
