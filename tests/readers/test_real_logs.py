"""The shapes that real logs come in. All data here is made up."""

import bz2
import csv
import gzip
import io
import json
import lzma
import tarfile
import tracemalloc
import warnings
import zipfile
from itertools import product
from pathlib import Path

import openpyxl
import pytest
from helpers import DATA, csv_rows, gain, gains
from pytest import approx

from noma_gym import read_deployment
from noma_gym.readers.deployment import ReadWarning
from noma_gym.readers.io import sources

CASES = DATA / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
PLANNED = [name for name, case in EXPECTED.items() if case["command"] == "allocate"]
pytestmark = pytest.mark.filterwarnings("ignore:.*noise floor")


def planned(cli, path, name):
    result = cli(f"allocate {path} {' '.join(EXPECTED[name]['flags'])}")
    got = {row["node"]: float(row["gain_db"]) for row in csv_rows(result.stdout)}
    assert got == approx(EXPECTED[name]["gain_db"], abs=1e-3)
    return result.stderr


SAID = {
    "loed_crc.csv": "skipped 1 records that failed their CRC",
    "total_row.csv": "skipped 1 records that are totals",
    "ttnmapper.csv": "skipped 1 records that are totals or footers",
    "blank_rssi_event.csv": "skipped 1 records",
    "tts_console_app.json": "read 5 uplinks",
    "far_gateway.csv": "gateway near reaches 2 nodes that far does not: n1, n2",
    "packet_broker.ndjson": "(gateways: 5)",
    "simulated.ndjson": "skipped 1 records that are simulated",
    "relayed.ndjson": "skipped 1 records that came through a relay",
    "noisy_gateway.ndjson": "a noise floor of -100 dBm, 17 dB above",
}


@pytest.mark.parametrize("name", PLANNED)
def test_cases(cli, name):
    summary = planned(cli, CASES / name, name)
    assert SAID.get(name, "read") in summary and "cut off" not in summary


@pytest.mark.parametrize("name", [name for name in PLANNED if name.endswith(".csv")])
def test_tables_read_the_same_from_a_spreadsheet(cli, name):
    text = (CASES / name).read_text()
    rows = list(csv.reader(io.StringIO(text), delimiter=",;"[";" in text], skipinitialspace=True))
    with Path("saved.csv").open("w", encoding="utf-16", newline="") as file:
        local = ([x.replace(".", ",").replace("-", "\u2212") for x in row] for row in rows[1:])
        csv.writer(file, delimiter=";").writerows([["Survey"], [], map(str.upper, rows[0]), *local])
    planned(cli, "saved.csv", name)
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(
            [float(x) if "." in x and x.strip("-.0123456789") == "" else x for x in row]
        )
    book.create_sheet("notes").append(["made up"])
    book.save("saved.xlsx")
    assert "left out 1 files or sheets" in planned(cli, "saved.xlsx", name)


HEARD = [("a", "g", -100, -5), ("a", "h", -80, 9), ("b", "g", -90, 7)]
WANT = {"a": gain(-105), "b": gain(-90)}
FLAT = [{"DevEUI": d, "gw_id": g, "RSSI": r, "lsnr": s} for d, g, r, s in HEARD]


def receptions(device, gateway, rssi="rssi", snr="snr"):
    return [{gateway: g, rssi: r, snr: s} for d, g, r, s in HEARD if d == device]


SHAPES = {
    "paged": {"id": "page", "name": "export", "total": 3, "data": {"items": FLAT}},
    "geojson": {"features": [{"geometry": None, "properties": x} for x in FLAT]},
    "by push id": {f"-N{i}": x for i, x in enumerate(FLAT)},
    "in a string": [{"topic": "up", "payload": json.dumps(x)} for x in FLAT],
    "by device": {"devices": {d: receptions(d, "gateway") for d in "ab"}},
    "device first": [{"device": {"id": d}, "readings": receptions(d, "gateway")} for d in "ab"],
    "gateway first": [
        {
            "gateway": {"id": one},
            "packets": [x | {"gw_id": None} for x in FLAT if x["gw_id"] == one],
        }
        for one in "gh"
    ],
    "gateways by id": [
        {"dev_id": d, "gateways": {x.pop("id"): x for x in receptions(d, "id")}} for d in "ab"
    ],
    "with rssi in the payload": [
        {
            "dev_id": d,
            "payload_fields": {"rssi": -1, "node": "x", "scan": [{"mac": 1, "rssi": -2}]},
            "metadata": {"gateways": receptions(d, "gtw_id")},
        }
        for d in "ab"
    ],
    "best and all": [
        {
            "up": {
                "DevEUI": d,
                "LrrRSSI": -3,
                "Lrrs": {"Lrr": receptions(d, "Lrrid", "LrrRSSI", "LrrSNR")},
            }
        }
        for d in "ab"
    ],
    "numbers as text": [{key: str(value) for key, value in x.items()} for x in FLAT],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_json_is_read_by_structure(read, shape):
    deployment = read(json.dumps(SHAPES[shape], indent=1))
    assert gains(deployment) == WANT and deployment.survey.gateways == ["g", "h"]


def test_lines_may_start_with_a_topic(read):
    assert gains(read("".join(f"v3/app/up {json.dumps(x)}\n" for x in FLAT))) == WANT


@pytest.mark.slow
def test_a_large_wrapper_is_streamed_and_geojson_has_places(read):
    features = [
        {
            "geometry": {"coordinates": [10, 60 + i % 2 / 100]},
            "properties": {"rssi": -90, "pad": "x" * 2000},
        }
        for i in range(15_000)
    ]
    content = json.dumps({"device_id": "a", "reply": {"features": features}, "next": None}).encode()
    tracemalloc.start()
    deployment = read(content, node_by="position")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "15,000 uplinks" in deployment.notes[0] and peak_bytes < len(content) / 2
    assert deployment.position_m[:, 1] == approx([-556, 556], abs=1)
    with pytest.warns(ReadWarning, match="cut off"):
        assert read(content[:3_000_000]).names == ["a"]


def test_paths_can_be_mapped(read):
    log = json.dumps([{"hdr": {"src": d}, "rf": receptions(d, "via", "lvl", "q")} for d in "ab"])
    paths = {"node": "hdr.src", "rssi": "rf[].lvl", "snr": "rf.q"}
    with pytest.warns(ReadWarning, match='--column "gateway=via"'):
        read(log, columns=paths)
    assert gains(read(log, columns=paths | {"gateway": "via"})) == WANT
    with pytest.raises(ValueError, match=r"snr=rf\.x: no field has that path.* rf\.lvl"):
        read(log, columns=paths | {"snr": "rf.x"})
    pair = '{"node": "a", "snr_1": -9, "rssi_1": -99, "snr_2": -2, "rssi_2": -80}'
    assert gains(read(pair, columns={"rssi": "rssi_2"})) == {"a": gain(-82)}


@pytest.mark.parametrize("form", ["table", "json"])
def test_what_is_no_measurement_is_skipped_and_counted(read, form):
    good = {"node": "a", "rssi": -90, "snr": 9, "crc": "CRC_OK", "simulated": False}
    changes = [{"rssi": x} for x in (0, -200, "", "N/A", "NaN", -9999, 255)]
    changes += [
        {"snr": -128},
        {"crc": "CRC_BAD", "rssi": "junk"},
        {"simulated": True},
        {"node": ""},
    ]
    records = [good | {"rssi": -50} | change for change in changes] + [good] * 11
    table = "\n".join([",".join(good), *(",".join(map(str, x.values())) for x in records)])
    deployment = read(table if form == "table" else json.dumps(records))
    counts = [int(note.split()[1]) for note in deployment.notes if note.startswith("skipped")]
    assert gains(deployment) == {"a": gain(-90)} and counts == [2, 3, 1, 2, 1, 1, 1]


def test_only_the_last_rows_are_totals(read):
    assert read("node,gain_db\nMax,1\nb,2\nMean,1.5\nExported by,Ann\n").names == ["Max", "b"]
    assert gains(read("node,gain_db\nMax,1\nb,2\nMax,3\n")) == {"Max": 2, "b": 2}


@pytest.mark.parametrize(
    ("rows", "signal_dbm"),
    [
        ("fcnt,time,rssi\n1,10:00:01,-80\n1,10:00:01,-110\n2,10:05:01,-90\n1,10:00:01,-80", -85),
        ("fcnt,time,rssi\n1,10:00:01,-80\n1,10:00:09,-110\n2,10:05:01,-90", -90),
        ("fcnt,antenna,rssi\n1,0,-80\n1,1,-110\n2,0,-90", -85),
        ("fcnt,rssi\n0,-80\n0,-110\n0,-90", -90),
        ("date,rssi\n2024-01-01 00:00,-80\n2024-01-01 00:00,-80\n2024-01-01 00:00,-90", -80),
    ],
    ids=["antennas and overlap", "sent again", "antenna column", "stuck counter", "coarse time"],
)
def test_an_uplink_counts_once(read, rows, signal_dbm):
    table = "node," + rows.replace("\n", "\na,")
    assert gains(read(table)) == {"a": gain(signal_dbm)}


def test_a_column_that_was_not_recognised_is_named(read):
    rows = "".join(
        f"{i},m{i % 3},{(i % 2 and 'roof') or 'mast'},{-80 - 30 * (i % 2)},7\n" for i in range(24)
    )
    with pytest.warns(ReadWarning, match='repeated packets.*"node=Zähler"'):
        read("row,Zähler,gateway,rssi,sf\n" + rows)
    with pytest.warns(ReadWarning, match='several gateways.*"gateway=Empfänger"'):
        read("row,node,Empfänger,rssi,sf\n" + rows)
    with warnings.catch_warnings(action="error"):
        read("node,weather,rssi\n" + "a,sun,-80\na,rain,-81\na,rain,-90\na,sun,-89\n" * 5)


WIDE = {
    "suffixes": "node,rssi_g,snr_g,rssi_h,snr_h\na,-100,-5,-80,9\nb,-90,7,0,0\n",
    "prefixes": "node,h SNR,g RSSI (dBm),g SNR (dB),h RSSI (dBm)\na,9,-100,-5,-80\nb,,-90,7,\n",
    "slots": "node,rx.0.gateway_id,rx.0.rssi,rx.0.snr,rx.1.gateway_id,rx.1.rssi,rx.1.snr\n"
    "a,h,-80,9,g,-100,-5\nb,g,-90,7,,,\n",
    "bare names": "node,temperature,g,h,sf\na,-4,-105,-80,7\nb,3,-90,-200,9\n",
}


@pytest.mark.parametrize("form", WIDE)
def test_a_column_for_each_gateway(read, form):
    with pytest.raises(ValueError, match="--wide gateways"):
        read(WIDE[form])
    deployment = read(WIDE[form], wide="gateways")
    assert gains(deployment) == WANT and deployment.survey.gateways == ["g", "h"]
    assert deployment.survey.link_gain_db[:, 1].tolist() == [gain(-80), -float("inf")]


def test_an_rssi_is_never_paired_with_another_gateways_snr(read):
    with pytest.raises(ValueError, match='--column "rssi=rssi_h" --column "snr=snr_h"'):
        read(WIDE["suffixes"])
    assert gains(read(WIDE["suffixes"], columns={"rssi": "rssi_g"})) == WANT
    table = "node,rssi_1,snr_1,rssi_2\na,-100,-9,-80\n"
    assert gains(read(table, columns={"rssi": "rssi_2"})) == {"a": gain(-80)}
    with pytest.warns(ReadWarning, match="different gateways"):
        read(table, columns={"rssi": "rssi_2", "snr": "snr_1"})


@pytest.mark.parametrize(
    ("top", "delimiter"),
    [*product(["", "Site 3\n", "who,level,q\n"], ",;\t "), ("0,1,2\n", ","), ("0,1,2\n", "\t")],
)
def test_columns_by_number(read, top, delimiter):
    table = (top + "c,,\n" * (delimiter != " ") + "a,-100,-5\nb,-90,7\n").replace(",", delimiter)
    first = 0 if top.startswith("0") else 1  # a header's names come before numbers
    assert gains(read(table, columns={"node": first, "rssi": first + 1, "snr": first + 2})) == WANT


def test_a_quoted_line_break_in_any_row(read):
    table = 'A 5" mast\nnode,"gain\n(dB)"\n"a\n\n# b",1\n"c\nd",2\ne,high\n'
    with pytest.raises(ValueError, match="line 9"):
        read(table)
    assert gains(read(table.removesuffix("e,high\n"))) == {"a\n\n# b": 1, "c\nd": 2}


FILES = {
    "day 1/a.csv": b"device,gateway,rssi,snr\na,g,-100,-5\n",
    "day 2/b.json.gz": gzip.compress(json.dumps(FLAT[1:]).encode()),
    "README.txt": b"Measured in May.",
    "__MACOSX/._a.csv": bytes(range(99)),
}


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


ARCHIVES = {
    "zip": zipped(FILES),
    "tar": tarred(FILES),
    "zip in tar": tarred({"../logs.zip": zipped(FILES)}),
    **{x.__name__: x.compress(tarred(FILES)) for x in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("kind", ARCHIVES)
def test_archives(read, tmp_path, kind):
    with pytest.warns(ReadWarning, match="left out 1 files.*README.txt"):
        assert gains(read(ARCHIVES[kind])) == WANT
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
    with pytest.raises(ValueError, match="cannot read"):
        read(ARCHIVES[kind][: min(len(ARCHIVES[kind]) // 2, 530)])


def test_several_files_and_a_node_for_each(cli):
    Path("a.csv").write_text("rssi\n-100\n-110\n")
    Path("b.csv").write_text("rssi\n-90\n")
    plan = csv_rows(cli("allocate a.csv b.csv --node-by file").stdout)
    assert {row["node"]: float(row["gain_db"]) for row in plan} == WANT
    assert len(read_deployment(["a.csv", "b.csv", "a.csv"]).names) == 3
    Path("c.csv").write_text("gain_db\n1\n")
    cli("allocate .", fails_with="c.csv: gains and RSSI cannot be mixed")


def test_an_error_names_the_member_and_its_line(read):
    with pytest.raises(ValueError, match=r"file: x/a\.csv: line 3: 'rssi' must be a number"):
        read(zipped({"x/a.csv": "rssi\n-9\nloud\n"}))


@pytest.mark.parametrize("pack", [zipped, tarred, lambda files: gzip.compress(tarred(files))])
@pytest.mark.slow
def test_limits(read, monkeypatch, pack):
    content = pack({f"{i}.csv": b"rssi\n-90\n" + b"\n" * 100_000 for i in range(4)})
    for name, limit, message in (
        ("MAX_MEMBERS", 3, "more than 3 files"),
        ("MAX_UNPACKED_BYTES", 90_000, "over 90,000 bytes"),
    ):
        with monkeypatch.context() as patch, pytest.raises(ValueError, match=message):
            patch.setattr(sources, name, limit)
            read(content)


@pytest.mark.slow
def test_a_bomb_is_refused(read):
    with pytest.raises(ValueError, match="over 500 times its size"):
        read(gzip.compress(b"[" + b" " * 110_000_000))
    content = b"rssi\n-90\n"
    for _ in range(5):
        content = gzip.compress(content)
    with pytest.raises(ValueError, match="nested over 4"):
        read(content)


def test_a_copy_much_later_in_one_file_counts_once_on_request_and_across_files_always(read):
    head, copy = "node,fcnt,time,rssi\n", "a,1,10:00:01,-80\n"
    first = head + copy + "a,2,10:01:01,-90\n" + "b,,,-90\n" * 200
    with pytest.warns(ReadWarning, match="1 uplinks come again.*--drop-copies"):
        assert gains(read(first + copy))["a"] == gain(-80)
    assert gains(read(first + copy, drop_copies=True))["a"] == gain(-85)
    assert gains(read(zipped({"1.csv": first, "2.csv": head + copy})))["a"] == gain(-85)
