"""Logs that invite a misreading. All data here is made up."""

import json

import numpy as np
import pytest
from helpers import DATA, gain, gains
from pytest import approx

from noma_gym import read_deployment
from noma_gym.readers.deployment import ReadWarning
from noma_gym.readers.packet_site import read_site

CASES = DATA / "cases" / "evidence"
pytestmark = pytest.mark.filterwarnings("ignore:.*noise floor")


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u200b "])
def test_a_no_break_space_makes_no_second_node_or_gateway(read, space):
    rows = [("old well", "the roof"), (f"old{space}well{space}", f"the{space}roof")]
    table = "node,gateway,rssi\n" + "".join(f"{a},{b},-90\n" for a, b in rows)
    records = json.dumps([{"node": a, "gateway": b, "rssi": -90} for a, b in rows])
    for content in table, records:
        survey = read(content, gateway=rows[1][1]).survey
        assert (survey.names, survey.gateways) == (["old well"], ["the roof"])


def test_an_uplinks_own_fields_hold_for_each_of_its_receptions(read):
    columns = {"node": "meta.devEui", "counter": "packet_id"}
    survey = read_deployment(CASES / "row_for_each_field.csv", columns=columns).survey
    assert (survey.sf.tolist(), survey.delivery.tolist()) == ([7, 10], [1, 0.8])
    table = "time,node,gateway,field,value\n9:00,a,g,rssi,-90\n9:00,a,h,rssi,-99\n9:00,a,,sf,9\n"
    deployment = read(table + "9:05,a,,rssi,-80\n9:05,a,g,rssi,-70\n")
    assert deployment.survey.frames.sf[0] == 9 and gains(deployment) == {"a": gain(-80)}
    assert "skipped" not in str(deployment.notes)


def test_a_name_in_another_object_is_not_the_devices(read):
    assert read_deployment(CASES / "region_as_name.csv").survey.device_names == [""]
    record = {"up": {"dev_eui": "a", "name": "pump"}, "rssi": -90}
    assert read(json.dumps(record)).survey.device_names == ["pump"]
    record = {"dev_eui": "a", "rssi": -90, "plan": {"name": "gold"}}
    assert read(json.dumps(record)).survey.device_names == [""]


def test_a_join_request_is_no_uplink(read):
    deployment = read("node,type,rssi\na,JoinRequest,-60\na,UnconfirmedUp,-90\nb,JOIN_REQUEST,-90")
    assert gains(deployment) == {"a": gain(-90)}
    assert "skipped 2 records that are not uplinks" in deployment.notes


@pytest.mark.parametrize("name", ["snr", "lsnr", "Signal to noise ratio"])
def test_the_snr_beats_a_name_that_only_has_the_word_in_it(read, name):
    record = {"node": "a", "SNR margin": 9, "rssi": -100, name: -5}
    table = ",".join(record) + "\n" + ",".join(map(str, record.values()))
    assert gains(read(table)) == gains(read(json.dumps(record))) == {"a": gain(-105)}


def test_an_snr_with_the_rssis_label_beats_a_plain_one(read):
    assert gains(read("node,SNR,GW RSSI,GW SNR\na,9,-100,-5")) == {"a": gain(-105)}


def test_snrs_without_labels_go_with_the_rssi_before_each(read):
    path = CASES / "snr_beside_each_rssi.xlsx"
    survey = read_deployment(path, wide="gateways", node_by="file").survey
    first_db = [one.snr_db[0] for one in survey.frames.heard]
    assert dict(zip(survey.gateways, first_db, strict=True)) == approx(
        {"north": -4.1, "south": -6.2}
    )
    assert survey.period_s.tolist() == [60]
    survey = read("node,snr,rssi a,snr,rssi b\nn,-1,-90,-2,-99", wide="gateways").survey
    assert np.isnan([one.snr_db for one in survey.frames.heard]).all()


@pytest.mark.parametrize("n_devices", [2, 12])
def test_a_column_that_never_varies_is_no_node_beside_one_that_does(read, n_devices):
    names = [f"d{n}" for n in range(n_devices)]
    rows = "".join(f"ns-0,{name},{n},-90\n" for n in range(3) for name in names)
    assert read("node,devEUI,fcnt,rssi\n" + rows).names == names


def test_an_object_that_holds_the_chosen_rssi_is_no_payload():
    columns = {"node": "object.devEUI", "rssi": "object.rxInfo.rssi"}
    survey = read_deployment(CASES / "wrapper_named_object.ndjson", columns=columns).survey
    assert survey.sf.tolist() == [7] and survey.delivery == approx([0.5], abs=0.01)
    assert survey.frames.heard[0].snr_db[0] == approx(-5.7)


@pytest.mark.parametrize(
    ("name", "words", "delivery"),
    [
        ("sorted_without_times.csv", "pump and 2 more: .* out of order", [np.nan] * 3),
        ("one_row_a_day.csv", "tank-a and 1 more: .* over 1000 a frame", [np.nan] * 2),
        ("overlapping_exports", "copies of frames", [np.nan]),
        ("joins_and_wild_counter.csv", "00AA0002: .* faster than a radio", [1, np.nan]),
    ],
)
def test_counters_that_cannot_be_right_measure_no_delivery(name, words, delivery):
    with pytest.warns(ReadWarning, match=words):
        assert read_deployment(CASES / name).survey.delivery == approx(delivery, nan_ok=True)


@pytest.mark.filterwarnings("ignore:.*faster than a radio")
@pytest.mark.parametrize(("sf", "delivery"), [(7, 4 / 503), (12, np.nan)])
def test_a_counter_may_rise_as_fast_as_its_sf_allows(read, sf, delivery):
    # In five minutes, 500 empty frames fit at SF7 (46 ms each), and not at SF12 (1.2 s).
    rows = "".join(f"a,-90,{sf},10:{5 * n:02}:00,{x}\n" for n, x in enumerate([1, 2, 502, 503]))
    assert read("node,rssi,sf,time,fcnt\n" + rows).survey.delivery == approx(
        [delivery], nan_ok=True
    )


def test_a_device_that_often_joins_again_keeps_its_delivery(read):
    rows = "".join(f"a,{-60 - n},{x}\n" for n, x in enumerate([0, 1, 2, 3, 5] * 8))
    assert read("node,rssi,fcnt\n" + rows).survey.delivery == approx([5 / 6])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tx_power_dbm": 16}, "--tx-power-dbm is not used.*--column tx_power= "),
        ({"columns": {"gain_db": "level"}, "tx_power_dbm": 16}, "--tx-power-dbm changes no gain"),
        ({"columns": {"gain_db": "level", "snr": "level"}}, "--column snr=level gave no value"),
        ({"columns": {"node": "word"}, "node_by": "file"}, "--column node=word gave no value"),
        ({"columns": {"lat": "level"}}, "--column lat=level gave no value"),
        ({"columns": {"gateway": "blank"}}, "--column gateway=blank gave no value"),
        *(
            ({"columns": {role: "word"}}, f"--column {role}=word gave no value")
            for role in ("time", "counter", "sf", "frequency", "region", "payload_size")
        ),
    ],
)
def test_a_flag_that_has_no_effect_is_warned_of(read, options, words):
    with pytest.warns(ReadWarning, match=words):
        read("node,rssi,tx_power,level,word,blank\na,-90,14,3,soon,\n", **options)


@pytest.mark.filterwarnings("error")
def test_flags_that_are_used_give_no_warning(read):
    columns = {"time": "t", "counter": "c", "sf": "s", "snr": "q", "gateway": "g", "tx_power": ""}
    table = "node,rssi,tx_power,t,c,s,q,g\na,-90,0,10:00,1,7,9,roof\n"
    deployment = read(table, columns=columns, tx_power_dbm=10, encoding="cp1250")
    assert gains(deployment) == {"a": gain(-90, 10)}
    with pytest.warns(ReadWarning, match="--encoding is not used"):
        read(table.encode("utf-16"), encoding="cp1250")


@pytest.mark.filterwarnings("ignore:.*over 1000")
def test_an_assumed_payload_fits_the_sf_in_use_and_a_given_one_need_not():
    # US915 allows 11 bytes at SF10, which tank-a uses, and 125 at tank-b's SF8.
    for keywords, payload_bytes, max_sf in ({}, [11, 20], [10, 9]), ({"payload_bytes": 20}, 20, 9):
        network = read_site([CASES / "one_row_a_day.csv"], {}, keywords).network
        order = network.ids.argsort()
        assert (network.payload_bytes[order] == payload_bytes).all()
        assert (network.max_sf[order] == max_sf).all()
