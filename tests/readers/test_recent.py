"""Links are fitted as they are at the end of a log."""

import re

import numpy as np
import pytest
from made_up_logs import CHANGES, GONE, levels, notes_of, site_of, snr_db
from pytest import approx

from noma_gym.readers.packet_site import read_site
from noma_gym.readers.uplinks.levels import present_level
from noma_gym.readers.uplinks.silence import silent_nodes

pytestmark = pytest.mark.filterwarnings("ignore:.*keep the assumed")
LACKING = [(), ("time",), ("fcnt",), ("sf",)]


def test_the_cases_of_a_removed_gateway_and_a_moved_node():
    site = read_site([CHANGES / "gateway_removed.csv"], {}, {})
    assert "left out gateways that fell silent: barn after 2024-03-03 01:00 UTC" in site.notes
    assert snr_db(site, "well") == approx({"barn": -np.inf, "hill": -14}, abs=0.3)
    site = read_site([CHANGES / "node_moved.csv"], {}, {})
    assert "at 2024-03-04 20:30 UTC, so only its last 15 frames" in notes_of(site, "tank")


@pytest.mark.parametrize("without", LACKING)
@pytest.mark.parametrize(("before_db", "after_db"), [(4, -14), (-8, -14), (-14, 0)])
def test_a_step_is_fitted_from_where_it_happened(tmp_path, without, before_db, after_db):
    series = levels((150, before_db), (12, after_db))
    site = site_of(tmp_path, {("a", "g"): series, ("b", "g"): levels((162, -9))}, without=without)
    assert snr_db(site)["g"] == approx(series[150:].mean(), abs=0.01)
    assert "link changed" in notes_of(site) and notes_of(site, "b") == ""


def test_fading_is_no_change_and_a_wandering_link_is_not_taken_at_its_best():
    rng = np.random.default_rng(0)
    for count in [8, 30, 1000] * 30:
        assert present_level(10 * np.log10(rng.exponential(size=count)))[:3] == (0, 0, False)
    assert present_level(levels((50, 0), (50, -12), (50, 3)))[:3] == (0, 0, True)
    low = present_level(levels((50, -12), (50, 0), (50, -12)))
    assert low[:3] == (100, approx(-6, abs=0.5), True)


@pytest.mark.parametrize("without", LACKING)
def test_a_removed_gateway_is_no_link(tmp_path, without):
    links = {("a", "old"): levels((90, 8), (10, GONE)), ("a", "far"): levels((100, -13))}
    site = site_of(tmp_path, links, without=without)
    assert snr_db(site) == approx({"old": -np.inf, "far": -13}, abs=1)
    assert any("fell silent: old" in x for x in site.notes)


def test_a_gateway_is_silent_too_for_nodes_that_have_not_sent_since(tmp_path):
    links = {
        ("fast", "old"): levels((460, 8), (20, GONE)),
        ("fast", "far"): levels((480, 0)),
        ("a", "old"): levels((20, 8)),
        ("a", "far"): levels((20, -13)),
        ("alone", "old"): levels((20, 8)),
    }
    site = site_of(tmp_path, links, period_s={"fast": 150})
    assert snr_db(site)["old"] == -np.inf == max(snr_db(site, "alone").values())
    assert notes_of(site, "alone") == "its link to old fell silent after 2024-03-01 19:00 UTC"


def test_a_gateway_that_loses_one_node_still_serves_the_others(tmp_path):
    links = {
        ("a", "old"): levels((60, 8), (40, GONE)),
        ("a", "new"): levels((60, GONE), (40, -16)),
        ("b", "old"): levels((100, 0)),
    }
    site = site_of(tmp_path, links)
    assert snr_db(site) == approx({"old": -np.inf, "new": -16}, abs=0.5)
    assert snr_db(site, "b")["old"] == approx(0, abs=0.5) and "silent" not in str(site.notes)


def test_silence_is_judged_by_a_nodes_own_habits():
    hours = {
        "stopped": np.arange(90.0),
        "hourly": np.arange(100.0),
        "in bursts": (np.arange(4.0)[:, None] * 24 + np.arange(30) / 100).ravel(),
        "slowed down": np.append(np.arange(0, 70, 0.1), np.arange(72, 96, 4)),
        "with a wrong date": np.append(np.arange(100.0), 1e5),
    }
    node = np.repeat(range(len(hours)), [x.size for x in hours.values()])
    is_silent = silent_nodes(node, 3600 * np.concatenate(list(hours.values())))
    assert is_silent.tolist() == [True, False, False, False, False]


@pytest.mark.slow
def test_the_best_gateway_alone_is_fitted_as_one_link(tmp_path):
    site = read_site([CHANGES / "best_gateway_only.csv"], {}, {})
    assert "one gateway a frame" in str(site.notes) and notes_of(site) == ""
    true_db = np.array([levels((600, -21), spread_db=3, seed=seed) for seed in range(3)])
    links = {("a", f"g{g}"): x for g, x in enumerate(true_db)}
    assert "one gateway" not in str(site_of(tmp_path, links).notes)
    best_db, best = true_db.max(axis=0), true_db.argmax(axis=0)
    site = site_of(tmp_path, {("a", f"g{g}"): np.where(best == g, best_db, GONE) for g in range(3)})
    assert sorted(snr_db(site).values()) == approx([-np.inf, -np.inf, best_db.mean()], abs=0.5)
    assert notes_of(site) == ""


def test_an_outage_is_named_with_its_times_and_no_change_of_sf_is_blamed():
    assert notes_of(read_site([CHANGES / "outage.csv"], {}, {})) == (
        "an outage from 2024-03-01 14:45 UTC to 2024-03-02 11:00 UTC: "
        "80 frames in a row were lost, which the prediction leaves out"
    )


@pytest.mark.parametrize(
    ("mean_db", "without", "words"),
    [(0, ("time",), "an outage: 30 frames"), (-17, (), "30 frames in a row .* a long fade")],
)
def test_an_outage_is_named_without_times_and_on_a_weak_link(tmp_path, mean_db, without, words):
    series = levels((100, mean_db), (30, GONE), (100, mean_db))
    assert re.search(words, notes_of(site_of(tmp_path, {("a", "g"): series}, without=without)))
