"""No plan lowers a link budget that a node's last frames would not bear."""

import numpy as np
import pytest
from helpers import THRESHOLD_DB, csv_rows
from made_up_logs import CHANGES, GONE, levels, notes_of, site_of, snr_db, write_log
from pytest import approx

from noma_gym import Allocation
from noma_gym.baselines import make_allocator
from noma_gym.baselines.packets import ascent
from noma_gym.experiments.planning.packets import PacketPlan
from noma_gym.readers import evidence
from noma_gym.readers.packet_site import read_site

pytestmark = pytest.mark.filterwarnings("ignore:.*keep the assumed")
SF12_DB = 16 + 20  # the link budget of SF12 at full power


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(ascent, "_ROUNDS", 30)
    monkeypatch.setattr(evidence, "_PACKETS_PER_NODE", (200, 500))


def lowest(network):
    """A policy that gives every node the least budget."""
    zeros = np.zeros(network.n_nodes)
    return Allocation(zeros, zeros + 7, zeros + 2)


def rows_of(site, allocator=lowest):
    return {x["node"]: x for x in csv_rows(PacketPlan.make(site, allocator, 0, None).csv())}


def budget_db(row):
    return float(row["power_dbm"]) - THRESHOLD_DB[int(row["sf"])]


def changing_links(rng, n_nodes, n_frames):
    """Nodes that in turn stay steady and strong, step, sink, and lose their nearer gateway."""
    links = {}
    for n in range(n_nodes):
        frame = np.arange(n_frames)
        at = n_frames - int(rng.choice([rng.integers(1, 8), rng.integers(1, n_frames)]))
        fall = [0, frame >= at, (frame + 1 - at).clip(0) / (n_frames - at), 0][n % 4]
        means_db = rng.uniform([[3], [-18]], [[9], [-8]]) - rng.uniform(4, 28) * fall
        near, far = rng.normal(means_db, rng.uniform(0.5, 2), (2, n_frames)).round(1)
        links[f"n{n}", f"own{n}" if n % 4 == 3 else "near"] = np.where(
            (n % 4 == 3) & (frame >= at), GONE, near
        )
        links[f"n{n}", "far"] = far
    return links


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "sf", "policy", "without"),
    [
        (0, 12, "least-cost", ()),
        (1, 11, "balance", ("time",)),
        (2, 12, "adr", ("fcnt",)),
        (3, 10, None, ()),
        (4, 12, None, ("time",)),
    ],
)
def test_no_plan_lowers_a_budget_that_the_last_frames_would_not_bear(
    tmp_path, seed, sf, policy, without
):
    links = changing_links(np.random.default_rng(seed), 24, 80)
    site = site_of(tmp_path, links, sf=sf, without=without)
    rows = rows_of(site, make_allocator(policy) if policy else lowest)
    is_lowered = {name: budget_db(row) < 16 - THRESHOLD_DB[sf] for name, row in rows.items()}
    for name in filter(is_lowered.get, rows):
        best_db = np.max([x for (node, _), x in links.items() if node == name], axis=0)
        heard = np.flatnonzero(best_db >= THRESHOLD_DB[sf])
        known = heard if "fcnt" in without else np.arange(heard[-1] + 1)
        arrives = best_db[known] - 16 + budget_db(rows[name]) >= 2 - 1e-6
        assert arrives[-5:].all() and arrives[-20:].sum() >= 19, name
    assert sum(is_lowered[f"n{n}"] for n in range(0, 24, 4)) >= 5


@pytest.mark.parametrize(
    ("last_db", "least_db", "replayed"),
    [
        ([], 16 + 2 - 0, "1"),
        ([-4, 0, 0, 0, 0, 0], 16 + 2 - 0, "0.95"),
        ([-4, -3, 0, 0, 0, 0, 0], 16 + 2 + 3, "1"),
        ([-2, 0, 0, 0, 0], 16 + 2 + 2, "1"),
        ([GONE, 0, 0, 0, 0, 0], 16 + 2 - 0, "0.95"),
        ([GONE, 0, 0, 0, 0], SF12_DB, "0.95"),
        ([GONE, GONE, *[0] * 18], SF12_DB, "0.9"),
        ([GONE, GONE, *[0] * 19], 16 + 2 - 0, "0.95"),
    ],
)
def test_all_of_the_last_5_and_19_of_the_last_20_need_2_db(tmp_path, last_db, least_db, replayed):
    site = site_of(tmp_path, {("a", "g"): [0.5] + [0] * 99 + last_db})
    assert site.network.min_budget_db == approx([least_db], abs=1e-3)
    row = rows_of(site)["a"]
    assert least_db <= budget_db(row) < least_db + 2 and "policy's SF7 at 2 dBm" in row["note"]
    assert list(row.items())[-1] == ("replayed_delivery", replayed)


def test_each_frame_is_replayed_from_its_own_power(tmp_path):
    power_dbm = [6] * 37 + [16] * 3
    site = site_of(tmp_path, {("a", "g"): np.array(power_dbm) - 12}, power_dbm=power_dbm)
    assert site.network.min_budget_db == approx([12 + 2], abs=1e-3)


@pytest.mark.parametrize(("snr", "want_db"), [(7, 7), (9, -87 + 117), ("", 0)])
def test_the_rssi_counts_only_where_the_snr_is_saturated(tmp_path, snr, want_db):
    rows = "".join(f"a,12,-87,{snr}\n" for _ in range(20))
    (path := tmp_path / "log.csv").write_text(f"node,sf,rssi,snr\n{rows}b,12,-50,9")
    least_db = read_site([path], {}, {}).network.min_budget_db[1]
    assert least_db == approx(16 + 2 - want_db, abs=0.1)


def test_a_frame_that_came_late_is_not_lost(tmp_path):
    counters = [*range(30), 31, 30, 32]
    (path := tmp_path / "late.csv").write_text(
        "node,fcnt,sf,rssi,snr\n" + "".join(f"a,{n},12,-117,0\n" for n in counters)
    )
    assert read_site([path], {}, {}).network.min_budget_db == approx([18], abs=1e-3)


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ([5, 5, GONE] * 60 + [5] * 20, "not the radio's"),
        (levels((100, 9), (19, 0)), "link changed"),
        (levels((100, 9), (1, 0)), "last frames are weaker"),
        (levels((30, 0), (30, -18), (40, 0)), "keeps changing"),
        (levels((90, 5), (30, GONE)), "no longer heard after 2024-03-04 17:00"),
        ([5] * 400 + [GONE, 5] * 5, "lost more of its last frames"),
    ],
)
def test_a_node_that_is_not_understood_keeps_its_budget(tmp_path, series, words):
    site = site_of(tmp_path, {("a", "g"): series, ("b", "g"): levels((len(series), 0))})
    rows = rows_of(site)
    assert words in notes_of(site) and budget_db(rows["a"]) == SF12_DB > budget_db(rows["b"])


def test_a_node_that_moves_about_is_not_planned_for_its_last_place(tmp_path):
    links = {
        ("a", "g"): levels((30, 0), (30, -18), (40, 5)),
        ("a", "left behind"): levels((60, 3), (40, GONE)),
    }
    site = site_of(tmp_path, links)
    assert site.network.min_budget_db == [SF12_DB] and snr_db(site)["g"] < 0


def test_a_link_that_rose_is_turned_down_only_as_far_as_the_whole_log_bears(tmp_path):
    links = {("a", "g"): levels((100, -5), (30, 3)), ("b", "g"): levels((100, 9), (30, 0))}
    site = site_of(tmp_path, links)
    weak_db = np.sort(links["a", "g"])[6]  # 5% of 130 frames, which is 6, are spared
    least_db = site.network.min_budget_db[site.network.ids.argsort()]
    assert least_db[0] == approx(16 + 2 - weak_db, abs=1e-3)
    assert rows_of(site)["b"]["sf"] == "7" and "--since" not in notes_of(site, "b")
    assert "unless --since" in notes_of(site)
    site = read_site([tmp_path / "log.csv"], {"since": "2024-03-05T04:00"}, {})
    assert budget_db(rows_of(site)["a"]) < least_db[0] - 4


def test_a_long_strong_past_does_not_outweigh_the_frames_since_a_fall(tmp_path):
    since = [0, -2, 0] * 4 + [0] * 28  # a tenth are weaker, though none of the last 20
    site = site_of(tmp_path, {("a", "g"): [*levels((800, 7), spread_db=0.3), *since]})
    assert site.network.min_budget_db == approx([16 + 2 + 2], abs=1e-3)


def test_an_rssi_at_the_noise_floor_shows_no_margin(tmp_path):
    links = {("a", "g"): levels((50, -15)), ("b", "g"): levels((50, 20))}
    least_db = site_of(tmp_path, links, without=["snr"]).network.min_budget_db
    assert least_db[1] == SF12_DB and least_db[0] < 16 + 7.5  # b is first, and bears SF7


def test_without_a_present_sf_the_frames_that_were_heard_decide(tmp_path):
    site = site_of(tmp_path, {("a", "g"): [-8, GONE, -8, -8] * 10}, without=["sf"])
    assert site.network.min_budget_db == approx([16 + 8 + 2], abs=1e-3)


def test_the_places_of_a_survey_are_replayed_apart_and_never_fall_silent(tmp_path):
    places = [("50.2,7.1,g", -9)] * 8 + [("50.1,7.1,h", 3)] * 30 + [("50.2,7.1,g", -8)]
    places += [("50.3,7.1,h", 1)] * 30
    rows = "".join(f"a,{1.7e9 + 60 * n},12,-117,{x},{snr}\n" for n, (x, snr) in enumerate(places))
    (path := tmp_path / "log.csv").write_text("node,time,sf,rssi,lat,lon,gateway,snr\n" + rows)
    site = read_site([path], {"node_by": "position"}, {})
    assert site.network.min_budget_db == approx([18 - 3, 18 - 1, 18 + 9], abs=1e-3)


def test_a_node_with_no_gateway_left_keeps_its_settings(tmp_path):
    links = {("a", "old"): levels((50, 5)), ("b", "g"): levels((80, 5))}
    row = rows_of(site_of(tmp_path, links))["a"]
    assert [row[x] for x in ("changed", "gateway", "gain_db")] == ["no", "", ""]
    assert row["delivery"] == row["replayed_delivery"] == "0"


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["least-cost", "balance", "balance@0.9"])
def test_the_planners_choose_among_the_safe_settings(tmp_path, policy):
    """The fit sees a strong link, and only the replay sees the lost frame."""
    site = site_of(tmp_path, {("a", "g"): [5] * 99 + [GONE, 5], ("b", "g"): [5] * 101})
    chosen = make_allocator(policy)(site.network)
    assert chosen.sf[site.network.ids.argsort()].tolist() == [12, 7]


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["--target-delivery 0.5", "--policy balance@0.5"])
def test_a_low_target_turns_a_node_down_and_says_what_the_replay_found(cli, tmp_path, goal):
    series = np.tile([-3, -12, -3, -3], 30)
    path = write_log(tmp_path / "log.csv", {("a", "g"): series})
    (row,) = csv_rows(cli(f"allocate {path} --model packets {goal}").stdout)
    assert 16 + 3 + 2 <= budget_db(row) < 16 + 12 and row["replayed_delivery"] == "0.75"
    assert "turned down, though only 15 of its last 20 frames would have arrived" in row["note"]


def test_even_a_low_target_needs_the_very_last_frame(tmp_path):
    path = write_log(tmp_path / "log.csv", {("a", "g"): [0] * 50 + [-2]})
    site = read_site([path], {}, {}, target_delivery=0.5)
    assert site.network.min_budget_db == approx([16 + 2 + 2], abs=1e-3)
    assert "turned down; 20 of its last 20" in PacketPlan.make(site, lowest, 0, 0.5).csv()


def test_a_frame_that_was_heard_arrives_at_the_same_settings(tmp_path):
    (path := tmp_path / "log.csv").write_text("node,sf,rssi,snr" + "\na,7,-117,-9" * 20)
    row = rows_of(read_site([path], {}, {}))["a"]
    assert (row["changed"], row["replayed_delivery"]) == ("no", "1")


def test_a_limit_on_power_wins_and_the_note_says_what_it_costs(cli):
    flags = "--model packets --policy adr --max-power-dbm 10"
    (row,) = csv_rows(cli(f"allocate {CHANGES / 'node_moved.csv'} {flags}").stdout)
    last = csv_rows(CHANGES / "node_moved.csv")[-20:]
    n_arrived = sum(float(x["snr"]) - 6 >= -20 for x in last)
    assert (row["sf"], row["power_dbm"]) == ("12", "10")
    assert f"only {n_arrived} of its last 20" in row["note"]
