"""Which role a column's or field's name has. All data here is made up."""

import json

import numpy as np
import pytest
from helpers import DATA, gain, gains
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from noma_gym import read_deployment
from noma_gym.readers.fields.roles import header_roles, path_roles

CASES = DATA / "cases" / "changes"
pytestmark = pytest.mark.filterwarnings("ignore:.*noise floor")
NAMES = {
    "counter": ["frame count up", "f cnt uplink", "packet counter", "seq no", "frame number"],
    "sf": ["spread factor", "lora spreading factor", "uplink sf", "sp fact"],
    "data_rate": ["data rate index", "uplink dr"],
    "node": ["end device eui", "sensor id", "node serial number"],
    "gateway": ["gw id", "gateway mac address"],
    "gateway_lon": ["gw lon", "hotspot position longitude"],
    "lat": ["gps latitude", "node lat"],
    "tx_power": ["transmit pwr", "device tx power"],
    "snr": ["signal to noise ratio"],
    "time": ["utc timestamp", "received time"],
    "payload_size": ["payload len"],
}
OF_SOMETHING_ELSE = ["down", "downlink", "dl", "rx2", "max", "total", "lost", "gap", "wifi"]


@st.composite
def written_names(draw, n_other_words=0):
    """A role, and one of its names in any order of words, case and separator."""
    role = draw(st.sampled_from(list(NAMES)))
    others = [draw(st.sampled_from(OF_SOMETHING_ELSE)) for _ in range(n_other_words)]
    words = draw(st.permutations(draw(st.sampled_from(NAMES[role])).split() + others))
    case = draw(st.sampled_from([str.lower, str.upper, str.title]))
    return role, draw(st.sampled_from(["", " ", "_", "-"])).join(map(case, words))


@given(st.lists(written_names(), min_size=5, max_size=5))
def test_a_role_is_found_by_its_words_in_any_order(names):
    for role, name in names:
        assert header_roles(name).keys() == path_roles(("uplink", name)).keys() == {role}, name


@given(written_names(n_other_words=1))
def test_a_word_that_changes_the_meaning_leaves_no_role(name):
    assert header_roles(name[1]) == {}


def test_names_without_a_role():
    names = """count gateway_count num_gateways gateways rx_count uplink_id message_id nFCntDown
        uptime air_time tx_power_index gateway_tx_power sf7 coding_rate device_count
        gateway_ids device_profile_id
        rx2.spreadFactor nextDownlink.fCnt txpk.datr rxInfo.rx_timestamp"""
    assert [name for name in names.split() if header_roles(name)] == []


def test_a_gateway_goes_by_its_id_before_its_eui(read):
    heard = {"gateway_ids": {"eui": "01", "gateway_id": "roof"}, "rssi": -90}
    assert read(json.dumps({"node": "a", "rx_metadata": [heard]})).survey.gateways == ["roof"]


def test_the_made_up_logs():
    assert read_deployment(CASES / "counter_name.csv").survey.delivery == approx(0.47, abs=0.02)
    assert read_deployment(CASES / "spread_factor.ndjson").survey.sf.tolist() == [11]


def test_the_uplinks_field_beats_a_row_number_and_a_downlinks(read):
    rest = {"rx2": {"sf": 12}, "tx": {"spreadFactor": 9}, "node": "a", "rssi": -90}
    records = [{"seq": i, "countDown": i, "countUp": 3 * i} | rest for i in range(4)]
    survey = read(json.dumps(records)).survey
    assert (survey.sf.tolist(), survey.delivery.tolist()) == ([9], [0.4])


def test_a_data_rate_that_is_named_as_an_index_is_no_sf(read):
    assert read("node,rssi,uplink_data_rate\na,-90,7\n").survey.sf.tolist() == [7]
    assert read("node,rssi,dr_up\na,-90,7\n").survey.other_rate == ["DR7"]


@pytest.mark.parametrize(
    ("name", "counts", "delivery"),
    [
        ("packet_count", [1, 2, 4, 5, 7, 8, 10], 0.7),
        ("packet_count", [7, 8, 10, 0, 1, 2, 5], 0.7),
        ("packet_count", [20, 12, 21, 13, 22, 11, 20], np.nan),
        ("frame_count", [0, 9, 0, 9, 0, 9, 0, 9], np.nan),
    ],
    ids=["rises", "restarts", "a total for each hour", "back and forth"],
)
@pytest.mark.filterwarnings("ignore:.*out of order")
def test_a_doubtful_counter_must_behave_like_one(read, name, counts, delivery):
    table = f"node,rssi,{name}\n" + "".join(f"a,-90,{x}\n" for x in counts)
    assert read(table).survey.delivery == approx([delivery], nan_ok=True)


@pytest.mark.parametrize(
    "form",
    [
        "{} ({})",
        "{}[{}]",
        "{}\uff08{}\uff09",
        "{} {{{}}}",
        "({1}) {0}",
        "{} ({}) [dB]",
        "{} [dB] ({})",
        "{} ({}, dB)",
    ],
)
@pytest.mark.parametrize("labels", [("north", "south"), ("gw 1", "gw 2"), ("E", "W")])
def test_brackets_may_name_a_gateway(read, form, labels):
    headers = [form.format(role, label) for label in labels for role in ("RSSI", "snr")]
    table = f"node;{';'.join(headers)}\na;-100;-5;-110;-2\n"
    survey = read(table, wide="gateways").survey
    assert survey.gateways == list(labels)
    assert survey.link_gain_db[0].tolist() == [gain(-105), gain(-112)]
    assert gains(read(table, columns={"rssi": headers[2]})) == {"a": gain(-112)}


def test_other_columns_go_with_the_gateway_in_their_brackets(read):
    table = "node,rssi (a),distance (a),rssi (b),distance (b)\nn,-90,300,-99,800\n"
    assert read(table, wide="gateways", gateway="b").distance_m.tolist() == [800]


@pytest.mark.parametrize(
    "form", ["{}(EPSG:4326)", "{} [WGS 84]", "{} (decimal degrees)", "{}_epsg4326", "{} (ETRS89)"]
)
def test_brackets_may_say_how_a_position_is_given(read, form):
    lat, lon = form.format("Latitude"), form.format("lng")
    table = f"rssi,{lat},{lon},lat (gateway),lon (gateway)\n-90,60.01,10.02,60,10\n"
    assert read(table).position_m[0] == approx([1112, 1112], abs=1)


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("lat (EPSG:3857)", 6_570_000),
        ("lat (rad)", 0.88),
        ("lon (°W)", 7.1),
        ("snr (linear)", 3),
        ("snr (0.25 dB)", 12),
        ("distance (yd)", 300),
        ("tx_power (index)", 1),
        ("rssi (raw)", 12),
        ("rssi (dBW)", -120),
    ],
)
def test_a_unit_that_we_cannot_convert_is_no_remark(read, header, cell):
    other = "node" if header.startswith("rssi") else "rssi"
    with pytest.raises(ValueError, match="unknown unit"):
        read(f"{other},{header}\n-90,{cell}\n")


def test_brackets_may_say_that_a_column_is_the_downlinks(read):
    assert read("rssi,SF (downlink),SF (uplink)\n-90,12,9\n").survey.sf.tolist() == [9]


def test_the_made_up_logs_with_brackets():
    survey = read_deployment(CASES / "gateway_in_header.csv", wide="gateways").survey
    assert (survey.names, survey.gateways) == (["a"], ["north", "south"])
    north_m = read_deployment(CASES / "position_units.csv").position_m[:, 1]
    assert np.diff(north_m) == approx([222.4] * 5, abs=0.1)
