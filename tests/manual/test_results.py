"""The manual's tables, pictures and conclusions agree with the results that are kept."""

import gzip
import math
import re
import shutil
import statistics
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import ROOT, csv_rows
from pytest import approx

from docs.tools import faults, open_problems, pages
from docs.tools.adr import by_scenario
from docs.tools.data import FOLDER, Data, keep
from noma_gym import Allocation, Network
from noma_gym.experiments import compare
from noma_gym.experiments.reports.statistics import grouped, mean_over_networks
from noma_gym.experiments.results import read_results
from noma_gym.experiments.settings import CONFIGS
from noma_gym.experiments.sweeps.grid import plan
from noma_gym.experiments.sweeps.tasks import Scoring

TEXTS = {page: page.read_text("utf-8") for page in pages.all_pages(ROOT)}
ADVICE = "run `make results`"


@pytest.fixture(scope="module")
def data():
    return Data(ROOT)


def cells(name):
    """A table as its page has it, by line and column."""
    text = next(x[0] for t in TEXTS.values() for x in pages.MARKED.finditer(t) if x[1] == name)
    header, _, *body = (line[2:-2].split(" | ") for line in text.split("\n") if line[:1] == "|")
    return {line[0]: dict(zip(header[1:], line[1:], strict=True)) for line in body}


def table(name):
    """By line and column, the first number of each cell."""
    return {
        title: {
            column: float(number[0].replace(",", ""))
            for column, cell in line.items()
            if (number := re.match(r"[-+]?\d[\d,.]*", cell))
        }
        for title, line in cells(name).items()
    }


def means(rows):
    """By policy, the mean ratio to the reference."""
    by_policy = grouped(rows, lambda row: row.policy)
    return {name: mean_over_networks(own).value for name, own in by_policy.items()}


@pytest.mark.slow
def test_pages_and_pictures_are_what_the_data_give(data):
    used = [match[1] for text in TEXTS.values() for match in pages.MARKED.finditer(text)]
    assert sorted(used) == sorted(pages.TABLES)
    for page, text in TEXTS.items():
        assert pages.filled(text, data) == text, f"{page.name}: {ADVICE}"
    figures = pages.pictures(data)
    assert {path.stem for path in (ROOT / pages.IMAGES).iterdir()} == {*figures, "plan"}
    for name, figure in figures.items():
        content = (ROOT / pages.IMAGES / f"{name}.png").read_bytes()
        assert pages.fingerprint(figure).encode() in content, f"{name}: {ADVICE}"


def test_other_data_give_another_page_and_picture(data, monkeypatch):
    before = pages.fingerprint(pages.rates.pictures(data)["ratio-against-nodes"])
    better = [replace(row, min_rate_bps=1.01 * row.min_rate_bps) for row in data.rows("sizes")]
    monkeypatch.setitem(data.studies, "sizes", better)
    assert pages.filled(TEXTS[ROOT / "README.md"], data) != TEXTS[ROOT / "README.md"]
    assert pages.fingerprint(pages.rates.pictures(data)["ratio-against-nodes"]) != before


def test_a_cell_is_the_mean_of_its_rows():
    rows = csv_rows(
        gzip.decompress((ROOT / FOLDER / "results-baselines.csv.gz").read_bytes()).decode()
    )
    own = [x for x in rows if (x["study"], x["policy"], x["n_nodes"]) == ("sizes", "search", "100")]
    mean = statistics.fmean(float(x["min_rate_bps"]) / float(x["reference_rate_bps"]) for x in own)
    assert len(own) == 50 and table("baselines")["search"]["N = 100"] == round(mean, 3)


@pytest.mark.parametrize("config", sorted(path.stem for path in CONFIGS.glob("results*.toml")))
@pytest.mark.slow
def test_the_data_hold_all_that_their_config_asks_for(config):
    asked = {
        (x.study, x.policy, x.problem.n_nodes, x.problem.label, x.seed, network)
        for x in plan(CONFIGS / f"{config}.toml")
        if isinstance(x, Scoring)
        for network in range(*x.networks)
    }
    rows = csv_rows(gzip.decompress((ROOT / FOLDER / f"{config}.csv.gz").read_bytes()).decode())
    keys = "study", "policy", "n_nodes", "scenario", "seed", "network"
    assert {tuple(map(str, x)) for x in asked} == {tuple(x[k] for k in keys) for x in rows}


@pytest.mark.parametrize(
    ("study", "policies", "settings"),
    [
        ("sizes", ["adr", "interleave", "greedy", "ppo", "ppo-assign", "ppo-general"], {}),
        ("dynamic", ["budget", "adr"], {"env": "NomaLpwaDynamic-v0"}),
        ("one-gateway", ["adr@10", "balance", "ppo-packets"], {"env": "NomaLpwaPackets-v0"}),
    ],
)
def test_todays_code_still_gives_the_kept_scores(data, study, policies, settings):
    kept = {x.policy: x.score for x in data.rows(study) if (x.n_nodes, x.network) == (100, 0)}
    for row in compare(policies, 100, 1, **settings):
        assert row["score"] == approx(kept[row["policy"]], 1e-3)


def test_keeping_rounds_and_overwrites_nothing(tmp_path):
    shutil.copytree(ROOT / "tests/data/v1/sweep", source := tmp_path / "sweep")
    keep(source, target := tmp_path / "kept.csv.gz")
    scores = [[row.score for row in read_results(x)] for x in (source / "results.csv", target)]
    assert scores[1] == approx(scores[0], 1e-5) and scores[1] != scores[0]
    with pytest.raises(ValueError, match="already exists"):
        keep(source, target)
    with pytest.raises(ValueError, match="top of a clone"):
        Data(Path(tmp_path))


def test_the_conclusions_on_rates(data):
    ratio, stock, suite = map(table, ("baselines", "stock", "suite"))
    assert ratio["random SFs, exact power"]["N = 4000"] > 1
    for size in "N = 100", "N = 4000":
        for agent in "ppo-assign", "ppo-general":
            assert ratio["interleave"][size] < ratio[agent][size] < ratio["search@0.03"][size]
            assert ratio[agent][size] < 1.01 * ratio["greedy"][size]
        assert ratio["constant"][size] > ratio["ppo-general"][size] - 0.01
        assert ratio["ppo-general"][size] == approx(ratio["greedy"][size], abs=0.01)
        assert ratio["search"][size] < 1.04 * ratio["greedy"][size]
    mean = suite["(mean)"]
    assert mean["greedy"] < mean["ppo-general"] < mean["search@0.03"]
    assert stock["stock PPO, shaping=0"]["N = 100"] < 1 < stock["stock PPO"]["N = 100"]
    of_optimum = means(data.rows("optimum"))
    assert of_optimum == {"search": approx(1), "paper-fast": approx(0.82, abs=0.005)}
    layers = means(x for x in data.rows("attention") if x.n_nodes == 100)
    assert layers["runs/attention"] == approx(layers["runs/own-layers"], 0.01)
    assert all(x <= stock["greedy"][size] for own in stock.values() for size, x in own.items())
    far = [x for x in data.rows("sequential") if (x.policy, x.n_nodes) == ("runs/stock-ppo", 4000)]
    assert sum(x < 1 for x in mean_over_networks(far).seeds) == 1
    for line in (line for name, line in suite.items() if "residual-" in name):
        assert line["ppo-general"] == approx(line["bands"], abs=0.03)
    assert suite["channel-order"]["greedy"] < suite["channel-order"]["the paper"]


def test_the_readmes_figures():
    readme = " ".join(TEXTS[ROOT / "README.md"].split())
    for lines in map(cells, ("headline-rates", "headline-selective")):
        learners = [line for name, line in lines.items() if "ppo" in name.lower()]
        assert len(lines) <= 6 and len(learners) == 2
        assert all(re.fullmatch(r"\S+ \(\S+ to \S+\)", line["100 nodes"]) for line in learners)
    small, large = table("headline-rates")["our PPO, as in make demo"].values()
    assert f"by {small - 1:.0%} at 100 nodes and {large - 1:.0%} at 4000" in readme
    rate = {name: line["spread, N = 100"] for name, line in table("rate-models").items()}
    assert f"{rate['SF7 for all, exact power'] / rate['the paper']:.1f} times as fast" in readme


def test_the_conclusions_on_the_models_faults(data):
    found = table("faults")
    over = {x: found[f"sum rate / capacity: {x}"] for x in ("SF7 for all", "the paper", "greedy")}
    assert [round(x["N = 100"], 1) for x in over.values()] == [1.0, 1.2, 1.5]
    assert found["nodes with an SINR under their threshold: the paper"]["N = 4000"] > 50
    one_sf, by_band, paper = (
        found[f"minimum rate, bit/s: {x}"]["N = 4000"]
        for x in ("SF7 for all, optimal power", "equal OMA, by frequency", "the paper")
    )
    assert one_sf < by_band and paper / by_band == approx(1.06, abs=0.005)
    weak = [x for x in data.rows("path-gain") if x.scenario == "path_gain_db=-31"]
    allocators = [x for x in weak if not x.policy.startswith("oma")]
    assert all(x.at_bound for x in allocators if x.n_nodes == 100 or x.policy == "paper-fast")


def test_capacity_and_threshold_by_hand():
    """Two nodes on a channel, received at 1000 and 10 times the noise."""
    network = Network.from_gain_db([30, 10], n_channels=1)
    same, mixed = (Allocation([0, 0], sf, [0, 0]) for sf in ([7, 7], [12, 7]))
    overlap = (2**7 / 7) / (2**12 / 12)
    assert faults.over_capacity(network, same) == approx(1)
    want = math.log(11 * (1 + 1000 / (1 + 10 * overlap))) / math.log(1011)
    assert faults.over_capacity(network, mixed) == approx(want)
    # The stronger node has an SINR of -10.4 dB, under SF7's -7.5 dB.
    assert faults.share_under_threshold(network, Allocation([0, 0], [7, 7], [-30, 0])) == 0.5


def test_the_conclusions_on_ppo_alone(data):
    for seed in range(3):
        own = [x for x in data.rows("alone") if (x.policy, x.seed) == ("runs/alone", seed)]
        assert statistics.fmean(x.score / x.reference_score for x in own if x.n_nodes == 100) > 1.2
    ratio = table("alone")
    assert ratio["with the nodes' rates: alone"]["N = 4000"] > 1.28
    assert ratio["stock MlpPolicy"]["N = 100"] == approx(1 / 8, abs=0.005)
    assert ratio["the same for longer: alone-long"]["minutes of training"] < 15
    for size in "N = 100", "N = 4000":
        reward = ratio["with the scalar reward only"][size]
        rates = ratio["with the nodes' rates: alone"][size]
        assert ratio["our policy, untrained"][size] < 1 < reward < rates
        one_step = ratio["with the nodes' rates, as a policy gradient: one step on a rollout"]
        assert one_step[size] == approx(rates, abs=0.01)
        assert 1 < ratio["with the nodes' rates, and no SINR layers"][size] < rates
        assert ratio["the same for longer: alone-long"][size] < ratio["the rule greedy"][size]


def test_the_conclusions_on_rate_models():
    rate = table("rate-models")
    random, sf7_full, fair, unfair, paper, sf7, _, search, ppo = rate.values()
    for key in paper:
        assert random[key] < sf7_full[key] < sf7[key] and unfair[key] < paper[key]
        if key.startswith("shannon"):
            assert sf7_full[key] == fair[key] == unfair[key] and paper[key] == search[key]
        if key.startswith("spread"):
            assert unfair[key] < fair[key] < sf7_full[key] and sf7[key] == approx(search[key], 0.01)
        assert key.startswith("paper") or 0.97 * search[key] < ppo[key] < sf7[key]


def test_the_conclusions_on_the_papers_claims():
    claims, clustering = table("claims"), table("clustering")
    for column, gain in claims["clustering / random channels"].items():
        assert (gain > 1.5) == column.endswith("= 100")
    assert max(claims.pop("NOMA at full power / equal OMA, by time").values()) < 1
    by_time, by_band = (
        claims[f"NOMA at optimal power / equal OMA, by {x}"] for x in ("time", "frequency")
    )
    assert all(1.9 < x < 2.2 for x in by_time.values())
    assert [round(by_band[f"area, N = {n}"], 1) for n in (100, 4000)] == [1.5, 1.1]
    assert all(x > 1 for name, line in claims.items() if "/" in name for x in line.values())
    at_4000 = [
        x for k, x in claims["optimal power over no SIC, median (dB)"].items() if "4000" in k
    ]
    assert min(at_4000) < 100 < max(at_4000)
    first = [next(k for k, x in line.items() if x > 1.02) for line in clustering.values()]
    assert first == ["0.0001", "1e-05"]


def test_the_conclusions_on_episodes(data):
    assert round(table("episodes")["ppo-paced"]["ratio to budget"], 2) == 1.07
    assert len({x.seed for x in data.rows("dynamic") if x.policy == "runs/ppo-paced"}) == 3
    ratio = means(data.rows("hindsight"))
    assert [round(ratio[name], 2) for name in ("hindsight", "ppo-paced")] == [1.28, 1.08]
    for rows in grouped(data.rows("what-binds"), lambda row: row.policy).values():
        by_limits = grouped(rows, lambda row: row.scenario)
        mean = {key: statistics.fmean(x.score for x in own) for key, own in by_limits.items()}
        assert min(mean, key=mean.get) == "battery_j=1 delay_steps=1"


def test_the_conclusions_on_packets(data):
    delivery = table("delivery")
    for kind, tuned in delivery["tuned rule"].items():
        assert delivery["the paper's plan"][kind] < delivery["ADR at rest"][kind]
        for planner in "balance", "ppo-packets":
            if "4 gateways" in kind:
                assert 1 - delivery[planner][kind] < 0.55 * (1 - tuned)
            else:
                assert -0.005 < delivery[planner][kind] - tuned < 0.03
    for n_nodes, most in (100, 0.004), (4000, 0.033):
        rows = (x for x in data.rows("sic") if x.n_nodes == n_nodes)
        cases = grouped(rows, lambda row: (row.policy, row.scenario))
        mean = {key: statistics.fmean(x.score for x in own) for key, own in cases.items()}
        gains = [mean[x, "sic_residual=0"] - mean[x, "sic_residual=1"] for x, _ in mean]
        assert round(max(gains), 3) == most
    energy = table("energy")
    for kind in (kind for kind in energy["ADR at rest"] if "4 gateways" in kind):
        for planner in "balance", "ppo-packets":
            assert 2 < energy[planner][kind] / energy["ADR at rest"][kind] < 3.5
            assert energy[planner][kind] < energy["tuned rule"][kind]


def test_the_conclusions_on_the_closed_loop(data):
    ratios, cost, varied = (table(f"downlinks-{x}") for x in ("ratios", "cost", "assumptions"))
    assert ratios["ppo-downlinks / the better server"]["geometric mean"] == approx(0.5, abs=0.05)
    assert ratios["ppo-downlinks / adr-estimate"]["geometric mean"] == 1.01
    assert (
        cells("downlinks-ratios")["ppo-downlinks / the better server"]["by scenario"]
        == "0.42 to 0.81"
    )
    over_rule = [x / cost["adr-estimate"][key] for key, x in cost["ppo-downlinks"].items()]
    assert min(over_rule) == approx(0.96, abs=0.005)
    usual = [x for x in data.rows("downlinks") if by_scenario(x) == "1000 devices, 1 gateway"]
    for name in "chirpstack", "tts":
        assert sum(x.lost_gateway_sending - x.lost_collided for x in usual if x.policy == name) > 0
    small = grouped((x for x in data.rows("downlinks") if x.n_nodes == 100), lambda x: x.policy)
    tts, agent = (sum(x.worst_tenth for x in small[name]) for name in ("tts", "ppo-downlinks"))
    assert tts > agent
    guarded = cost["the same as a plugin"]
    *others, most = sorted(guarded[key] / x for key, x in cost["ppo-downlinks, shipped"].items())
    assert max(others) < 1.02 and most == approx(1.07, abs=0.005)
    for key in varied["tts"]:
        chirpstack, tts, *ours = (line[key] for line in varied.values())
        assert max(ours) < min(1.06 * min(ours), 0.8 * min(chirpstack, tts))


def test_todays_code_still_gives_the_kept_costs_with_downlinks(data):
    kept = {x.policy: x.score for x in data.rows("downlinks") if (x.n_nodes, x.network) == (100, 0)}
    policies = ["tts", "adr-estimate", "adr-estimate-view", "ppo-downlinks"]
    for row in compare(policies, 100, 1, env="NomaLpwaAdr-v1", uplinks_per_step=1):
        assert row["score"] == approx(kept[row["policy"]], 0.05 if "ppo" in row["policy"] else 1e-3)


@pytest.mark.slow
def test_todays_code_still_gives_the_kept_costs(data):
    kept = {x.policy: x.score for x in data.rows("adr") if (x.n_nodes, x.network) == (100, 0)}
    policies = ["chirpstack", "tts", "adr-plus", "adr-estimate", "adr-oracle", "ppo-adr"]
    for row in compare(policies, 100, 1, env="NomaLpwaAdr-v0", uplinks_per_step=1):
        # Another CPU's rounding may change one of the agent's commands, and all that follows.
        assert row["score"] == approx(kept[row["policy"]], 0.05 if "ppo" in row["policy"] else 1e-3)


@pytest.mark.parametrize("index", range(8))
@pytest.mark.slow
def test_an_open_problems_flags_give_its_networks(data, cli, index):
    problem = open_problems.problems(data)[index]
    assert f"`{problem.flags}`" in TEXTS[ROOT / "docs/open-problems.md"]
    rule = problem.rules[-1]
    cli(f"benchmark {problem.flags} --networks 1 --policy {rule} --out r.csv")
    (kept,) = (x for x in problem.rows if (x.policy, x.network) == (rule, 0))
    assert read_results(Path("r.csv"))[0].score == approx(kept.score, 1e-3)


def test_the_conclusions_on_speed():
    lines = csv_rows((ROOT / FOLDER / "speed.csv").read_text())
    ratio = {line["what"]: float(line["ratio"].replace(",", "")) for line in lines}
    assert ratio["reset + step / NumPy draw, 4000 nodes"] < 2.2
    assert 1 < max(x for name, x in ratio.items() if "ADR step / simulation" in name) < 3
    assert all(x < 12 for name, x in ratio.items() if "40000 /" in name or "10x" in name)
    assert ratio["ppo-selective time, 16000 / 4000 nodes"] < 5
    assert min(x for name, x in ratio.items() if "/ ppo" in name) > 200


def test_the_conclusions_on_a_gain_for_each_channel():
    paper, shannon = table("selective-paper"), table("selective-shannon")
    for ratio in paper, shannon:
        for key in (key for key in ratio["matching"] if key.startswith("N =")):
            assert (0.96 if "-31" in key else 0.98) < ratio["ppo-selective"][key] < 1.005
            assert max(ratio[x][key] for x in ("constant", "best-channel")) < 0.8
            blind = ratio["ppo-selective, gains shuffled"][key]
            assert blind == approx(ratio["constant"][key], abs=0.03)
    assert all(1 <= x < 1.02 for x in shannon["upper bound"].values())
    for key in "N = 100", "N = 1000", "N = 4000":
        assert paper["our PPO, three minutes"][key] == approx(paper["ppo-selective"][key], abs=0.01)
    assert max(paper[x]["N = 100"] for x in ("stock PPO", "our policy, untrained")) < 0.7
