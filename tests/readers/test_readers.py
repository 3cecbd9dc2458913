import gzip
import json
import tracemalloc

import pytest
from helpers import gain, gains
from pytest import approx

from noma_gym.readers.deployment import ReadWarning

pytestmark = pytest.mark.filterwarnings("ignore:.*noise floor")  # of made-up RSSIs and SNRs
CLEAN = "node,gain_db\n007,-3.5\nCafé,12.25\n"
SAVED = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": "sep=;\nnode;gain_db\n007;-3,5\nCafé;12,25",
    "quoted commas": 'node,gain_db\n007,"-3,5"\nCafé,"12,25"\n',
    "tabs": CLEAN.replace(",", "\t"),
    "case and units": "NODE , Gain (dB)\n007 , -3.5 dB\nCafé , 12.25\n",
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "titles": "[Site 3] RSSI survey\n2026-05-01\nRSSI, by node\nMay, 12 nodes\n\n" + CLEAN,
    "empty rows": "node,gain_db\n,\n007,-3.5\n\nCafé,12.25\n,\n",
    "index column": ",node,gain_db\n0,007,-3.5\n1,Café,12.25\n",
    "excel text": CLEAN.replace("007", '="007"'),
    "joined files": CLEAN + CLEAN,
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it(read, form):
    assert gains(read(SAVED[form])) == {"007": -3.5, "Café": 12.25}


@pytest.mark.parametrize(
    ("row", "distance_m"),
    [
        ("1,5;2.400", 2400),
        ("1,5;2,400", 2.4),
        ("1.5;2.400", 2.4),
        ("1;1.234,5", 1234.5),
        ("1;1 200", 1200),
    ],
)
def test_thousands_follow_the_tables_decimal_mark(read, row, distance_m):
    assert read(f"gain_db;distance\n{row}\n").distance_m.tolist() == [distance_m]


def test_code_pages(read):
    with pytest.warns(ReadWarning, match="Windows-1252"):
        assert gains(read(CLEAN.encode("cp1252"))) == gains(read(CLEAN))
    assert read("node,gain_db\nŘeka,1\n".encode("cp1250"), encoding="cp1250").names == ["Řeka"]


def test_a_name_with_a_hash_is_no_comment(read):
    assert read("# export\nnode,gain_db\n#1,1\n# a remark\n# 2,2\n").names == ["#1", "# 2"]


def test_one_column(read):
    assert gains(read("gain_db\n-3,5\n2\n")) == {"0": -3.5, "1": 2}


def test_packets_reduce_to_a_median(read):
    deployment = read(
        "DevEUI,RSSI [dBm],loRaSNR,txPower (mW),Gateway ID,distance_km\n"
        "a,-100,5,10,g1,1.5\na,-110,-4,100,g1,1.5\na,-60,,10,g1,1.5\n"
        "b,-90,-1,10,g1,2\nb,-92,-1,10,G1,2\nb,-50,9,10,g2,1\n"
    )
    assert gains(deployment) == {"a": gain(-100, 10), "b": gain(-92, 10)}
    assert deployment.distance_m.tolist() == [1500, 2000]


def test_places_become_nodes_in_metres(read):
    deployment = read(
        "rssi,lat,lon,gw_lat,gw_lon\n-90,60.01,10,60,10\n-80,60,10.02,60,10\n-100,60.01,10,60,10\n-1,0,0,60,10\n",
        node_by="position",
    )
    assert gains(deployment) == {"p000": gain(-95), "p001": gain(-80)}
    assert deployment.position_m.ravel() == approx([0, 1112, 1112, 0], abs=1)
    assert "skipped 1 records without a position" in deployment.notes


def test_columns_can_be_mapped(read):
    table = "Meter,ED RSSI,GW RSSI\nm,-70,-80\n"
    with pytest.raises(ValueError, match=r"'ED RSSI', 'GW RSSI'.*--column"):
        read(table)
    assert gains(read(table, columns={"rssi": "gw rssi", "node": "Meter"})) == {"m": gain(-80)}


def things_stack(device, heard):
    metadata = [
        {"gateway_ids": {"gateway_id": g, "eui": f"EUI{g}"}, **signal} for g, signal in heard
    ]
    return {"end_device_ids": {"device_id": device}, "uplink_message": {"rx_metadata": metadata}}


SERVERS = {
    "things stack": things_stack,
    "wrapped": lambda device, heard: {"result": things_stack(device, heard)},
    "chirpstack": lambda device, heard: {
        "deviceInfo": {"devEui": device},
        "rxInfo": [{"gatewayId": g, **signal} for g, signal in heard],
    },
    "gws": lambda device, heard: {
        "EUI": device,
        "gws": [{"gweui": g, **signal} for g, signal in heard],
    },
}
LAYOUTS = {
    "lines": lambda events: "".join(json.dumps(event) + "\n" for event in events),
    "array": json.dumps,
    "indented": lambda events: json.dumps(events, indent=2).encode("utf-16"),
}


def events_of(uplink):
    return [
        {"join_accept": {}},
        *[uplink("01", [("busy", {"rssi": -60, "snr": 9})])] * 5,
        uplink("01", [("wide", {"rssi": -110, "snr": -7.5})]),
        uplink("02", [("wide", {"rssi": -100})]),
    ]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("server", SERVERS)
def test_server_logs(read, server, layout):
    log = LAYOUTS[layout](events_of(SERVERS[server]))
    deployment = read(log)
    assert gains(deployment) == {"01": gain(-117.5), "02": gain(-100)}
    for note in ("7 uplinks", "1 records that are not uplinks", "14 dBm", "gateway wide"):
        assert note in "\n".join(deployment.notes)
    assert gains(read(log, gateway="BUSY", tx_power_dbm=2)) == {"01": gain(-60, 2)}


LOG = LAYOUTS["lines"](events_of(things_stack))


def test_a_gateway_is_found_by_its_eui(read):
    assert read(LOG, gateway="euibusy").names == ["01"]
    with pytest.raises(ValueError, match="no gateway 'x'; the file names wide, busy"):
        read(LOG, gateway="x")


def test_one_device_id_in_two_applications_is_two_nodes(read):
    events = [things_stack("meter", [("g", {"rssi": -90})]) for _ in "ab"]
    for event, application in zip(events, "ab", strict=True):
        event["end_device_ids"]["application_ids"] = {"application_id": application}
    assert read(json.dumps(events)).names == ["a/meter", "b/meter"]


@pytest.mark.parametrize("ending", ["", "\n"])
@pytest.mark.slow
def test_a_log_cut_anywhere_in_its_last_line_is_read_with_a_warning(read, ending):
    last = json.dumps(things_stack("03, {new}", [("wide", {"rssi": -1.5e1, "ok": True})]))
    for length in range(1, len(last)):
        with pytest.warns(ReadWarning, match="cut off.*line 9"):
            assert read(LOG + last[:length] + ending).names == ["01", "02"]


def test_a_table_cut_in_its_last_line(read):
    with pytest.warns(ReadWarning, match="line 3"):
        assert read("node,rssi,snr\na,-90,1\nb,-9").names == ["a"]


@pytest.mark.slow
def test_logs_are_streamed(read):
    line = json.dumps(things_stack("a", [("g", {"rssi": -90})]) | {"pad": "x" * 2000}) + "\n"
    content = (line * 15_000).encode()
    tracemalloc.start()
    deployment = read(content)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "15,000 uplinks" in deployment.notes[0] and peak_bytes < len(content) / 3


BAD = {
    "the file is empty": "",
    "no rows": "node,gain_db\n",
    "no header with a gain_db or RSSI": "a,b\n1,2\n",
    "line 4: 'gain_db' must be a number, got 'low'": "node,gain_db\na,\nc,1\nb,low\n",
    "line 2: 'gain_db' must be a number, got 'high'": "node,gain_db\na,high\nb,1\n",
    "line 2: 'gain_db' must be a number, got '1_0'": "node,gain_db\na,1_0\n",
    r"most records are unusable \(2 of 3\).*impossible": "node,rssi\nb,-9\na,97\nc,98\n",
    "line 2: 'gain_db' must be a number, got 'abc'": "gain_db\nabc\n1\n",
    "no usable.*rssi must be from -200 to 20, got 97": "node,rssi\na,97\n",
    "without a device id": "node,gain_db\n,1\n",
    "line 2: 3 cells.*decimal commas": "node,gain_db\na,1,5\n",
    "decimal or thousands": 'gain_db,distance\n1,"1,200"\n',
    "'2.400' in 'distance' may be": "gain_db;distance\n1;2.400\n",
    "unknown unit 'mw'": "node,RSSI (mW)\na,1\n",
    "not a text file": bytes(range(256)),
    "save the sheet as CSV": b"\xd0\xcf\x11\xe0",
    "not a zip file": b"PK\x03\x04",
    "line 2: over 1,000,000 characters": "gain_db\n" + "1" * 1_100_000,
    "line 9: not valid JSON": LOG + '{"a" 1}\n' + LOG,
    "line 10: not valid JSON": LOG + '{"a": 1\n' + LOG,
    "line 9: 'uplink_message.rx_metadata.rssi' must be a number": LOG
    + json.dumps(things_stack("x", [("g", {"rssi": "loud"})])),
    "not uplinks.*the paths seen are status, a.b": '{"status": 1, "a": {"b": 2}}',
    "without a device id.*--column node=PATH.*unit, rssi": '[{"unit": 1, "rssi": -90}]',
    "'rssi_1' and 'rssi_2' could both": '{"node": 1, "rssi_1": -90, "rssi_2": -80}',
    "line 1: a record is over 1,000,000": '{"a": "' + "x" * 3_000_000 + '"}',
    "line 1: a record is nested over 64": '{"a":' * 70 + "1" + "}" * 70,
    "nested over 64": '{"a":' * 100_000,
    "nested over": "[" * 100_000,
}


@pytest.mark.parametrize("message", BAD)
def test_bad_files(read, message):
    with pytest.raises(ValueError, match=message):
        read(BAD[message])
