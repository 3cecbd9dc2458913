"""What a log knows beside one gateway's gains."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, csv_rows, gain, gains
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from noma_gym import read_deployment
from noma_gym.readers.uplinks.traffic import _counter_steps

CASES = DATA / "cases"
pytestmark = pytest.mark.filterwarnings("ignore:.*noise floor")


def uplink(device, minute, counter, sf):
    return {
        "deviceInfo": {"devEui": device, "deviceName": f"well {device}"},
        "time": f"2024-05-01T10:{minute:02d}:07.123456789Z",
        "fCnt": counter,
        "data": "AQIDBAU=",
        "txInfo": {"frequency": 904_300_000, "modulation": {"lora": {"spreadingFactor": sf}}},
        "rxInfo": [{"gatewayId": "g", "rssi": -90, "snr": 9}],
    }


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_traffic_across_a_reset(read, step):
    frames = [(0, 7, 10), (5, 8, 10), (20, 11, 10), (31, 0, 9), (41, 2, 8)]
    events = [uplink("a", *frame) for frame in frames] + [uplink("b", 3, 5, 7)]
    survey = read(json.dumps(events[::step])).survey
    a, b = map(survey.names.index, "ab")
    assert (survey.device_names[a], survey.region) == ("well a", "US915")
    assert (survey.sf[a], survey.sf[b], survey.payload_bytes[a]) == (8, 7, 5)
    assert (survey.period_s[a], survey.delivery[a]) == approx((300, 5 / 8))
    assert all(map(math.isnan, (survey.period_s[b], survey.delivery[b], survey.tx_power_dbm[a])))


@pytest.mark.parametrize(
    ("cells", "sf", "region"),
    [("5,868.1", 7, "EU868"), ("DR0,902300", 10, "US915"), ('SF9BW125,"923,200,000"', 9, "AS923")],
)
def test_a_table_has_traffic_too(read, cells, sf, region):
    rows = "".join(f"a,-90,2,{1.7e12 + 6e4 * n:.0f},{n},33,{cells}\n" for n in (4, 3, 1))
    survey = read("node,rssi,tx_power,timestamp,fcnt,size,datarate,freq\n" + rows).survey
    assert (survey.sf[0], survey.region, survey.tx_power_dbm[0]) == (sf, region, 2)
    assert (survey.period_s[0], survey.delivery[0], survey.payload_bytes[0]) == (60, 0.75, 20)


def totals(counters):
    return [*map(sum, zip(*_counter_steps(counters), strict=True))]


@pytest.mark.parametrize(
    ("counters", "received", "sent"),
    [([65534, 65535, 1], 3, 4), ([5, 7, 6, 8], 4, 4), ([1, 1, 3], 2, 3), ([1, 2, 90_000], 3, 3)],
    ids=["wraps", "late", "repeated", "another session"],
)
def test_counters(counters, received, sent):
    assert totals(counters)[:2] == [sent, received]


@given(st.lists(st.sets(st.integers(1, 40), min_size=1), min_size=1, max_size=5))
def test_each_run_of_a_counter_counts_by_itself(runs):
    counters = [value for run in runs for value in [0, *sorted(run | {50})]]
    assert totals(counters) == [51 * len(runs), len(counters), len(runs)]


def test_every_gateway_is_kept():
    survey = read_deployment(CASES / "helium.ndjson", gateway="south").survey
    assert survey.gateways == ["north", "south"] and survey.device_names == ["n1", "n2", "n3"]
    assert survey.link_gain_db[:, 1].tolist() == [gain(-81), gain(-95), -math.inf]
    assert survey.noise_dbm[0] == -110 and math.isnan(survey.noise_dbm[1])


def test_measured_noise():
    deployment = read_deployment(CASES / "noisy_gateway.ndjson", noise="measured")
    assert gains(deployment) == {"a": -29, "b": 6}
    with pytest.warns(UserWarning, match="1 of 2 gateways keep the assumed"):
        read_deployment(CASES / "helium.ndjson", gateway="south", noise="measured")


@pytest.mark.parametrize(("rssi", "is_warned"), [(-115, False), (-113, True), (-121, True)])
def test_a_floor_3_db_off_is_warned_of(cli, rssi, is_warned):
    Path("in.csv").write_text(f"rssi,snr\n{rssi},-3\n-60,9\n-50,10\n")
    assert ("--noise measured" in cli("allocate in.csv").stderr) == is_warned


def test_a_device_at_eu868s_limit_gains_nothing_from_the_plan(cli):
    Path("in.csv").write_text("rssi,snr\n-117.031,-10\n")
    result = cli("allocate in.csv --preset eu868")
    (row,) = csv_rows(result.stdout)
    assert float(row["gain_db"]) + float(row["power_dbm"]) == approx(-10, abs=1e-3)
    assert "16 dBm radiated" in result.stderr


@pytest.mark.parametrize("mhz", [868.1, 904.5])
def test_eu868s_limit_is_for_its_own_band(cli, mhz):
    Path("in.csv").write_text(f"rssi,freq\n-100,{mhz}\n")
    assert ("EU868" in cli("allocate in.csv").stderr) == (mhz < 900)
    assert ("US915" in cli("allocate in.csv --preset eu868").stderr) == (mhz > 900)


def test_a_placeholder_is_no_position():
    with pytest.warns(UserWarning, match="n3: no position"):
        survey = read_deployment(CASES / "changes" / "placeholder_position.csv").survey
    north_m = survey.position_m[:, 1].tolist()
    assert math.isnan(north_m[3]) and north_m[5] - north_m[0] == approx(1112, abs=1)


@pytest.mark.filterwarnings("ignore:.*no position")
@pytest.mark.parametrize(
    ("places", "unknown"),
    [
        (["g,50.1,7.1", "g,90,180", "g,90,180"], [1, 2]),
        (["g,50.1,7.1", "g,50.2,7.1", "g,50.3,7.1", *["g,37.751,-97.822"] * 4], [3, 4, 5, 6]),
        (["g,50.1,7.1", "g,50.2,7.1", "g,51,7", "other,-33.9,151.2"], []),
    ],
    ids=["whole degrees", "most nodes", "two sites"],
)
def test_a_position_is_judged_by_those_at_the_same_gateway(read, places, unknown):
    rows = "".join(f"n{n},-90,{place}\n" for n, place in enumerate(places))
    survey = read("node,rssi,gateway,lat,lon\n" + rows).survey
    assert [n for n, x in enumerate(survey.position_m[:, 0]) if math.isnan(x)] == unknown


def test_a_gateways_placeholder_is_not_the_origin(read):
    rows = "a,-90,g,50.1,7.1,-1,-1\nb,-90,g,50.3,7.1,-1,-1"
    with pytest.warns(UserWarning, match="gateway g: no position"):
        survey = read("node,rssi,gateway,lat,lon,gateway_lat,gateway_lon\n" + rows).survey
    assert survey.position_m[:, 1] == approx([-11_120, 11_120], abs=1)


def test_a_counter_that_never_changes_is_not_used():
    with pytest.warns(UserWarning, match="a: the frame counter never changes"):
        survey = read_deployment(CASES / "changes" / "counter_stays_zero.csv").survey
    assert survey.frames.counted.sent.sum() == 31 and math.isnan(survey.delivery[0])
    assert survey.period_s[0] == approx(14.5 * 3600 / 30)


def test_a_thinned_export_gives_a_period_and_no_delivery():
    with pytest.warns(UserWarning, match="a and 1 more: counters rise in steady steps of 10,"):
        survey = read_deployment(CASES / "changes" / "thinned_export.csv").survey
    assert np.isnan(survey.delivery).all() and survey.period_s == approx([300, 300])


@pytest.mark.filterwarnings("ignore:.*steady steps")
@pytest.mark.parametrize(
    ("steps", "is_measured"),
    [
        ([2] * 20, False),
        ([5, 5, 10, 5, 15] * 6, False),
        ([11, 12, 13, 12] * 4, False),
        ([10] * 3, True),
        *((np.random.default_rng(0).geometric(p, 200), True) for p in (0.01, 0.1, 0.5)),
    ],
)
def test_steady_steps_are_told_from_lost_frames_for_each_node(read, steps, is_measured):
    rows = [f"a,-90,{n}" for n in np.cumsum([0, *steps])] + [f"b,-90,{n}" for n in (0, 1, 3)]
    survey = read("\n".join(["node,rssi,fcnt", *rows])).survey
    want = (len(steps) + 1) / (sum(steps) + 1) if is_measured else math.nan
    assert survey.delivery == approx([want, 0.75], nan_ok=True)
