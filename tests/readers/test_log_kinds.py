"""Kinds of log that need a rule of their own. All data here is made up."""

import json
import os
import warnings
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, gain, gains

from noma_gym import read_deployment
from noma_gym.readers.deployment import ReadWarning

CASES = DATA / "cases" / "plans"
CHANGES = DATA / "cases" / "changes"
pytestmark = pytest.mark.filterwarnings("ignore:.*noise floor")


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


A, B = (json.dumps({"node": name, "rssi": rssi}) for name, rssi in (("a", -90), ("b", -100)))


@pytest.mark.parametrize(
    "content",
    [
        f"# export\n{A}\n{B}\n",
        f"[2024-03-01 10:00:00] {A}\n[2024-03-01 10:00:01] {B}\n",
        f"{A}\n[WARN] lost the broker {{code 7}}\nup={B} (QoS 0)\n",
        "INFO: radio 0, RSSI on\nINFO: radio 1, off\n" * 200 + f"up: {A}\n# 2 {{}}\nup: {B}",
        f"reply:\n{json.dumps([json.loads(A), json.loads(B)], indent=2)}\ndone\n",
        '# {"site": 1}\nnode,rssi\na,-90\nb,-100\n',
        'node\trssi\tdecoded\na\t-90\t{"t": 1}\nb\t-100\t{"t": 2}\n',
    ],
    ids=["title", "times", "between", "banner", "indented", "in a title", "in a cell"],
)
def test_json_among_other_text(read, content):
    assert gains(read(content)) == {"a": gain(-90), "b": gain(-100)}


def test_lines_of_other_text_are_counted(read):
    notes = read(f"start\nup: {A}\n\nidle\nup: {B}\n").notes
    assert "skipped 2 records that are text and not JSON" in notes


def test_a_packet_forwarders_nodes_are_the_addresses_in_its_frames():
    deployment = read_deployment(CASES / "forwarder.log")
    assert gains(deployment) == {"26000001": gain(-110), "26000002": gain(-122)}
    assert deployment.survey.payload_bytes.tolist() == [6, 6]


def frame(counter, address="01000026"):
    return f"40{address}00{counter:02x}0001{'00' * 10}"


def test_frames_give_the_counter_and_joins_are_not_unusable(read):
    packets = [{"rssi": -90, "size": 19, "data": frame(counter)} for counter in (1, 2, 4)]
    joins = [{"rssi": -90, "size": 23, "data": "00" * 23}] * 5
    content = lines({"rxpk": packets + joins}, {"stat": {"rxnb": 8}})
    deployment = read(content)
    assert deployment.names == ["26000001"] and deployment.survey.delivery.tolist() == [0.75]
    assert "skipped 6 records that are not uplinks" in deployment.notes
    with pytest.raises(ValueError, match="without a device id"):
        read(content, columns={"node": ""})


def test_a_table_of_frames(read):
    table = f"phy_payload,rssi\n{frame(1)},-90\n{frame(2)},-90\n{frame(1, 'ab000026')},-100\n"
    assert gains(read(table)) == {"26000001": gain(-90), "260000AB": gain(-100)}


def test_an_applications_payload_is_not_taken_for_a_frame(read):
    with pytest.raises(ValueError, match="without a device id"):
        read(lines({"rssi": -90, "data": frame(1)}))


def test_a_table_with_a_row_for_each_field():
    deployment = read_deployment(CASES / "influx.csv")
    assert gains(deployment) == {"pump": gain(-110), "tank": gain(-122)}
    assert deployment.survey.period_s.tolist() == [600, 600]


FIELDS = """id;Device;Metric;Value;Unit
1;a;firmware;v2;
2;a;Pegel;-100;dBm
3;a;Pegel;-110;dBm
4;a;SNR;-2,5;dB
5;a;snr;-7,5;dB
"""


def test_fields_may_be_named_and_are_paired_in_order(read):
    assert gains(read(FIELDS, columns={"rssi": "Pegel"})) == {"a": gain(-110)}
    with pytest.raises(ValueError, match=r"among firmware, Pegel, SNR, snr; .*--column rssi=NAME"):
        read(FIELDS)
    with pytest.raises(ValueError, match="line 7: other columns begin"):
        read(FIELDS + "id;Metric;Device;Value;Unit\n")


def test_settings_above_a_table_are_not_its_fields(read):
    assert gains(read("Parameter,Value\nSF,7\n\nnode,rssi\na,-90\n")) == {"a": gain(-90)}


def test_a_second_list_of_receptions():
    survey = read_deployment(CASES / "public_gateways.ndjson").survey
    assert dict(zip(survey.gateways, survey.link_gain_db[0], strict=True)) == {
        "80029cfffe5cf1cc": gain(-128),
        "0x3abe090": gain(-80),
        "0x3abe091": gain(-100),
        "0x3abe092": gain(-120),
    }


def test_lists_that_name_gateways_are_one_uplink_and_others_are_counted(read):
    own, roaming = ([{"gatewayId": name, "rssi": -90}] for name in ("own", "other"))
    record = {"devEui": "a", "rxInfo": own, "roaming": roaming, "wifi": [{"rssi": -50}]}
    deployment = read(lines(record))
    assert deployment.survey.gateways == ["other", "own"] and "1 uplinks" in deployment.notes[0]
    assert "skipped 1 receptions in 'wifi', which names no gateway" in deployment.notes


def test_mesh_relays_are_gateways():
    survey = read_deployment(CASES / "mesh.ndjson").survey
    assert sorted(survey.gateways) == ["00000000", "00000001", "00000002"]


def test_a_relay_is_not_placed_at_its_border_gateway(read):
    border = {"gatewayId": "border", "rssi": -90, "location": {"latitude": 50, "longitude": 8}}
    relay = border | {"rssi": -100, "metadata": {"relay_id": "r1"}}
    survey = read(lines({"devEui": "a", "lat": 50, "lon": 8.01, "rxInfo": [border, relay]})).survey
    assert survey.gateways == ["border", "r1"]
    assert np.isnan(survey.gateway_position_m[:, 0]).tolist() == [False, True]


@pytest.mark.parametrize("columns", [{}, {"rssi": "signal_rssi"}])
def test_a_signal_rssi_is_the_signals_power(columns):
    deployment = read_deployment(CASES / "signal_rssi.csv", columns=columns)
    assert gains(deployment) == {"a": gain(-120), "b": gain(-120)}
    assert deployment.survey.noise_dbm.tolist() == [-110]


def test_a_device_is_not_named_after_its_event(read):
    survey = read_deployment(CASES / "console_name.json").survey
    assert survey.names == ["pump", "tank"] and survey.device_names == ["", ""]
    dotted = read(lines({"dev_eui": "a", "name": "farm.north.pump", "rssi": -90}))
    assert dotted.survey.device_names == ["farm.north.pump"]


def test_advice_names_no_column_that_is_unlike_an_id(read):
    with pytest.warns(ReadWarning, match="--node-by file.*--node-by position") as caught:
        read_deployment(CASES / "no_node_column.csv")
    assert not any("airtime" in str(one.message) for one in caught)
    rows = "".join(f"-90,{50 + i % 2} ms,{i % 3},{'LORA' if i % 2 else 'FSK'}\n" for i in range(12))
    with pytest.warns(ReadWarning, match="--node-by file"):
        read("rssi,duration,port,modulation\n" + rows)


def test_a_sequence_is_a_frame_counter():
    assert read_deployment(CASES / "day_first.csv").survey.delivery.tolist() == [0.6]


def test_a_sequence_that_numbers_the_rows_is_not(read):
    table = "seq,node,rssi\n" + "".join(f"{i},n{i % 3},-90\n" for i in range(12))
    for columns in {}, {"counter": "seq"}:
        with pytest.warns(ReadWarning, match="only numbers the rows"):
            assert np.isnan(read(table, columns=columns).survey.delivery).all()


@pytest.mark.parametrize("cell", ["0", "-200", "-999", "100", "", "N/A", "Not heard"])
def test_most_rows_may_say_not_heard(read, cell):
    silent = "node,rssi\n" + f"a,{cell}\n" * 9
    deployment = read(silent + "a,-120\n")
    assert gains(deployment) == {"a": gain(-120)}
    assert any(note.startswith("skipped 9 records") for note in deployment.notes)
    with pytest.raises(ValueError, match="no usable measurements; skipped 9 records"):
        read(silent)


def of_applications(*names):
    ids = ({"application_ids": {"application_id": x}} if x else {} for x in names)
    return lines(*({"end_device_ids": {"device_id": "pump"} | x, "rssi": -90} for x in ids))


@pytest.mark.parametrize("names", [("farm", None, "farm"), (None, "farm")])
def test_a_record_without_an_application_does_not_split_a_device(read, names):
    assert read(of_applications(*names)).names == ["pump"]


def test_one_id_in_two_applications_is_two_devices(read):
    with pytest.warns(ReadWarning, match="several applications have a device pump"):
        assert read(of_applications("farm", "town", None)).names == ["farm/pump", "town/pump"]


DAYS = "time,node,rssi\n" + "".join(f"2024-03-0{d}T00:00:00Z,a,{-90 - d}\n" for d in range(1, 6))


@pytest.mark.parametrize(
    ("window", "signal_dbm"),
    [
        ({"since": "2024-03-03"}, -94),
        ({"until": "2024-03-03"}, -91.5),
        ({"since": "2024-03-02 00:01", "until": "2024-03-04T00:30+01:00"}, -93),
        ({"since": date(2024, 3, 4), "until": datetime(2024, 3, 4, 1)}, -94),
    ],
)
def test_a_window_of_the_log(read, window, signal_dbm):
    assert gains(read(DAYS, **window)) == {"a": gain(signal_dbm)}


@pytest.mark.parametrize(
    ("content", "window", "message"),
    [
        (DAYS, {"since": "01/03/2024"}, "--since must be an ISO date or time.*'01/03/2024'"),
        (DAYS, {"until": 2024}, "--until must be an ISO date"),
        (DAYS, {"until": ""}, "--until must be an ISO date"),
        (
            DAYS,
            {"since": "2024-03-02", "until": "2024-03-02"},
            "window is empty.*start of that day",
        ),
        (DAYS, {"since": "2025-01-01"}, "runs from 2024-03-01T00:00:00Z to 2024-03-05T00:00:00Z"),
        ("node,gain_db\na,1\n", {"since": "2024-03-01"}, "no record has a date and time"),
        ("time,node,rssi\n10:00,a,-90\n", {"until": "2024-03-01"}, "no record has a date and time"),
    ],
)
def test_a_window_that_cannot_be_honoured(read, content, window, message):
    with pytest.raises(ValueError, match=message):
        read(content, **window)


@pytest.mark.parametrize("model", ["", "--model packets"])
def test_the_summary_counts_what_the_window_leaves_out(cli, model):
    Path("log.csv").write_text(DAYS + ",b,-90\n")
    summary = cli(f"allocate log.csv --since 2024-03-02 --until 2024-03-04 {model}").stderr
    assert "skipped 1 records from before --since" in summary
    assert "skipped 2 records from --until on" in summary
    assert "skipped 1 records without a date and time" in summary


LISTS = {
    "python": ("['north', 'old mill']", "[-110, -117]", "[7.5, -3.5]"),
    "json": ('["north","old mill"]', '["-110","-117"]', "[null,-3.5]"),
    "numpy": ("['north' 'old mill']", "[-110. -117.]", "[ 7.5 -3.5]"),
    "sql": ('{north,"old mill"}', "{-110,-117}", "{NULL,-3.5}"),
    "tuple": ("('north', 'old mill')", "(-110, -117)", "(7.5, -3.5)"),
    "commas": ("north, old mill", "-110,-117", "7.5,-3.5"),
    "decimal commas": ("north;old mill", "\u2212110,0;\u2212117,0", "7,5;\u22123,5"),
    "bars": ("north|old mill", "-110 dBm|-117 dBm", "|-3.5"),
}
HEARD_BY_TWO = {"north": gain(-110), "old mill": gain(-120.5)}


def links(deployment):
    return dict(zip(deployment.survey.gateways, deployment.survey.link_gain_db[0], strict=True))


@pytest.mark.parametrize("form", LISTS)
def test_cells_may_list_the_receptions(read, form):
    rows = ["node\tgateways\trssi\tsnr", "a\t[]\t[]\t[]", "\t".join(["a", *LISTS[form]])]
    rows += ["a\t[old mill]\t[-117]\t[-3.5]", "a\told mill\t-117\t-3,5"]
    deployment = read("\n".join(rows))
    assert links(deployment) == HEARD_BY_TWO and deployment.survey.frames.node.size == 3


@pytest.mark.parametrize(
    "names", [("gateway_ids", "rssis", "snrs"), ("gwList", "RSSI list", "SNR list")]
)
@pytest.mark.parametrize("form", ["table", "json"])
def test_a_lists_name_may_be_a_plural(read, names, form):
    values = ["north", "old mill"], [-110, -117], [7.5, -3.5]
    record = {"node": "a", "gateways": 2} | dict(zip(names, values, strict=True))
    table = ";".join(record) + "\n" + ";".join(map(str, record.values()))
    deployment = read(table if form == "table" else lines(record))
    assert links(deployment) == HEARD_BY_TWO and deployment.survey.frames.node.size == 1


def test_the_made_up_log_with_lists():
    survey = read_deployment(CHANGES / "lists_in_cells.csv").survey
    assert (survey.names, survey.gateways) == (["a"], ["north", "south"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("node;gw;rssi\na;[g];[-90, -99]", "line 2: 'rssi' lists 2 receptions, but 'gw' has 1"),
        ("node,gw,rssi\na,g;h,-90;-99\na,g;h,-90", "line 3: 'rssi' lists 1 .* 'gw' has 2"),
        ("node;gw;rssi\na;Old mill;[-90, -99]", "'gw' has 1"),
        ("node;gateways;rssi\na;2;[-90, -99]", "holds lists.*--column gateway=NAME"),
        ('{"node": "a", "gw": ["g", "h"], "rssi": [-90, -99], "snr": [1]}', "'snr' has 1"),
        ('{"node": "a", "gw": ["g"], "rssi": [-90], "rssi_2": [-9]}', "could both be the RSSI"),
    ],
)
def test_lists_that_do_not_go_together(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_list_beside_a_plain_rssi_is_not_of_receptions(read):
    record = {"node": "a", "rssi": -90, "gateways": ["g", "h"], "rssi_history": [-50, -60]}
    assert links(read(lines(record))) == {"": gain(-90)}


def log_of(form, records):
    rows = [records[0], *(record.values() for record in records)]
    return lines(*records) if form == "json" else "\n".join(",".join(map(str, x)) for x in rows)


def test_a_name_that_all_devices_share_is_not_advised_as_a_gateway(read):
    table = (CHANGES / "constant_name.csv").read_text()
    two_names = table.replace("uplink", "join", 1)
    assert len(read(table).names) == 2
    for content in two_names, "name,devaddr,rssi\nx,a,-90\nx,b,-99":
        with pytest.warns(ReadWarning, match='give --column "node=dev') as caught:
            read(content)
        assert not any("gateway=" in str(one.message) for one in caught)


@pytest.mark.parametrize("form", ["table", "json"])
@pytest.mark.parametrize(
    ("constant", "other", "more"),
    [("name", "meter", {}), ("Name", "thing", {"gateway": "g"}), ("node", "unit", {"gw": "g"})],
)
def test_a_node_column_that_never_changes_is_warned_of(read, form, constant, other, more):
    same = {constant: "uplink"} | more
    content = log_of(form, [same | {other: x, "rssi": -90 - 20 * (x == "b")} for x in "abababab"])
    with pytest.warns(ReadWarning, match=f"the same '{constant}'.*node={other}") as caught:
        read(content)
    assert len(caught) == 1
    assert read(content, columns={"node": other}).names == ["a", "b"]
    with warnings.catch_warnings(action="error"):
        read(content, columns={"node": constant, "gateway": other})


@pytest.mark.parametrize(
    ("node", "other", "values", "counters"),
    [
        ("dev_eui", "dev_addr", "aaabbb", "012012"),
        ("dev_eui", "sensor", "ababab", "001122"),
        ("dev_eui", "weather", "ababab", "012345"),
        ("name", "id", "123456", "012345"),
    ],
    ids=["joins again", "a row for each reading", "no id", "row numbers"],
)
def test_one_device_stays_one_without_a_warning(read, node, other, values, counters):
    rows = "".join(f"pump,g,-90,{x},{n}\n" for x, n in zip(values, counters, strict=True))
    with warnings.catch_warnings(action="error"):
        assert read(f"{node},gateway,rssi,{other},fcnt\n{rows}").names == ["pump"]


def test_named_devices_may_join_again_without_a_warning(read):
    with warnings.catch_warnings(action="error"):
        assert read("name,gw,devaddr,rssi\na,g,1,-90\nb,g,2,-90\na,g,3,-90").names == ["a", "b"]


def test_a_gateways_record_and_an_applications_are_one_uplink():
    with warnings.catch_warnings(action="error"):
        survey = read_deployment(CHANGES / "all_mqtt_topics.log", noise="measured").survey
    assert survey.device_names == ["pump"] and survey.frames.node.size == 20


def of_gateway(counter, address="01000026", gateway="g", **more):
    return {"phyPayload": frame(counter, address), "gateway": gateway, "rssi": -90} | more


def of_device(name, counter, address="26000001", **more):
    return {"devEui": name, "devAddr": address, "fCnt": counter, "gateway": "g", "rssi": -90} | more


@pytest.mark.parametrize("address", ["26000001", "0x26000001", "JgAAAQ==", 0x26000001])
@pytest.mark.parametrize("form", ["table", "json"])
@pytest.mark.parametrize("order", [1, -1])
def test_an_address_joins_records_however_it_is_written(read, address, form, order):
    records = []
    for counter in 1, 2, 4:
        records += [of_gateway(counter), of_gateway(counter, gateway="h", rssi=-100)]
        records += [of_device("pump", 65536 + counter, address)]
    records.append(of_gateway(8))  # the application missed it
    blank = dict.fromkeys(records[0] | records[2], "")
    deployment = read(log_of(form, [blank | x for x in records[::order]]))
    assert deployment.names == ["pump"] and deployment.survey.frames.node.size == 4
    assert links(deployment) == {"g": gain(-90), "h": gain(-100)}
    assert deployment.survey.delivery.tolist() == [0.5]


def test_a_street_address_is_no_device(read):
    assert read("node,device_address,rssi\na,1 High St,-90\n,2 Low St,-90\n").names == ["a"]


def test_addresses_change_hands_and_strangers_are_named(read):
    def at(minutes):
        return {"time": 1.7e9 + 60 * minutes}

    content = lines(
        of_gateway(7, "ab000026", **at(0)),
        of_gateway(0, **at(0)),
        of_device("pump", None, **at(0), deviceName="Pump"),
        of_gateway(1, **at(9)),
        of_device("pump", 1, **at(10)),  # the gateway's clock is slow
        of_gateway(1, "02000026", **at(20)),
        of_device("pump", 1, "26000002", **at(20)),
        of_gateway(1, gateway="h", **at(30)),
        of_device("tank", 1, **at(30), rssi=-80, lat=50, lon=8),
    )
    with pytest.warns(ReadWarning, match="1 nodes are known only by an address.*: 260000AB"):
        survey = read(content).survey
    assert survey.names == ["260000AB", "pump", "tank"] and survey.device_names == ["", "Pump", ""]
    assert np.bincount(survey.frames.node).tolist() == [1, 3, 1]
    assert survey.links[survey.gateways.index("h")][0].tolist() == [2]
    assert np.isnan(survey.position_m[:, 0]).tolist() == [True, True, False]


def march(style, days, node="a"):
    times = {day: datetime(2024, 3, day, 15).strftime(style) for day in days}
    return [{"time": time, "node": node, "rssi": -90 - day} for day, time in times.items()]


@pytest.mark.parametrize("style", ["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%m-%d-%Y %H:%M:%S"])
@pytest.mark.parametrize("form", ["table", "json"])
def test_a_window_uses_the_order_of_day_and_month_that_the_whole_file_shows(read, style, form):
    deployment = read(
        log_of(form, march(style, range(1, 15))), since="2024-03-04", until="2024-03-09"
    )
    assert gains(deployment) == {"a": gain(-96)} and deployment.survey.period_s.tolist() == [86400]
    assert "skipped 6 records from --until on" in deployment.notes


def test_each_file_has_its_own_order_under_a_window(tmp_path):
    (tmp_path / "a").write_text(lines(*march("%d/%m/%Y %H:%M", [2, 20])))
    (tmp_path / "b").write_text(lines(*march("%m/%d/%Y %H:%M", [4, 20], "b")))
    assert gains(read_deployment(tmp_path, until="2024-03-08")) == {"a": gain(-92), "b": gain(-94)}
    survey = read_deployment(CHANGES / "day_first_period.csv", until="2024-03-08").survey
    assert survey.frames.node.size == 21


def test_a_window_never_guesses_the_order_of_day_and_month(read):
    with pytest.raises(ValueError, match=r"cannot honour --since.*could all be day first or month"):
        read(lines(*march("%d/%m/%Y %H:%M", [1, 2])), since="2024-01-01")


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="needs a path for a pipe")
def test_a_pipe_is_not_read_twice():
    source, sink = os.pipe()
    os.write(sink, lines(*march("%m/%d/%Y %H:%M", [4, 20])).encode())
    os.close(sink)
    with pytest.raises(ValueError, match="a pipe cannot honour --since"):
        read_deployment(f"/dev/fd/{source}", since="2024-03-01")
    os.close(source)
