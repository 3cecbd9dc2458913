"""A budget is lowered only on evidence that was read for certain, and all advice works.

All data here is made up.
"""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, THRESHOLD_DB, csv_rows
from made_up_logs import START_S, levels
from pytest import approx

from noma_gym import Allocation
from noma_gym._util.checks import InputError
from noma_gym.baselines import make_allocator
from noma_gym.baselines.packets import ascent
from noma_gym.experiments.planning.certainty import check_evidence
from noma_gym.experiments.planning.packets import PacketPlan
from noma_gym.readers import evidence
from noma_gym.readers.packet_site import read_site

CASES = DATA / "cases" / "evidence"
pytestmark = pytest.mark.filterwarnings("ignore::noma_gym.readers.deployment.ReadWarning")
N_FRAMES = 24
# The SF and mean SNR of each node at 16 dBm. Only the first can spare a step of its budget.
TRUTH = {"near": (12, 3), "pump": (7, -3), "silo": (9, -8), "well": (11, -13)}
TURNED_DOWN = {"near": (7, 16), "pump": (7, 16), "silo": (9, 16), "well": (11, 16)}


@pytest.fixture(autouse=True)
def short_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ascent, "_ROUNDS", 10)
    monkeypatch.setattr(evidence, "_PACKETS_PER_NODE", (200, 200))


def clean_records(seed=0, truth=TRUTH):
    records = []
    for index, (node, (sf, mean_db)) in enumerate(truth.items()):
        series = levels((N_FRAMES, mean_db), spread_db=0.8, seed=[seed, index]).tolist()
        records += [
            {"time": START_S + 3600 * n + 60 * index, "node": node, "gateway": "roof"}
            | {"fcnt": 100 + n, "sf": sf, "rssi": round(-117 + max(snr, 0)), "snr": snr}
            for n, snr in enumerate(series)
        ]
    return sorted(records, key=lambda x: x["time"])


def renamed(records, **names):
    return [{names.get(key, key): x for key, x in record.items()} for record in records]


def changed(records, **columns):
    """Set each column to a value, or to a function of the record. None takes it out."""

    def new(record):
        own = {key: x(record) if callable(x) else x for key, x in columns.items()}
        return {key: x for key, x in (record | own).items() if x is not None}

    return list(map(new, records))


def write(records, name="log.csv"):
    rows = [records[0], *(record.values() for record in records)]
    table = "\n".join(",".join(map(str, row)) for row in rows)
    Path(name).write_text(json.dumps(records) if name.endswith(".json") else table)
    return name


def lowest(network):
    """The most reckless policy: every node gets the least budget."""
    zeros = np.zeros(network.n_nodes)
    return Allocation(zeros, zeros + 7, zeros + 2)


def reckless_plan(path, **reading):
    plan = PacketPlan.make(read_site([path], reading, {}), lowest, 0, None)
    return {row["node"]: row for row in csv_rows(plan.csv())}


@pytest.fixture
def plan(cli):
    def run(path, flags=""):
        result = cli(f"allocate {path} --model packets {flags}")
        return {row["node"]: row for row in csv_rows(result.stdout)}, result.stderr

    return run


def settings(rows):
    return {name: (int(x["sf"]), int(x["power_dbm"])) for name, x in rows.items()}


def sfs(rows):
    return {name: int(x["sf"]) for name, x in rows.items()}


def column(rows, name):
    return [row[name] for row in rows.values()]


def advised(text, start):
    """The first flag in a message that starts so, as the user would paste it."""
    flags = re.findall(
        r'--column "[^"]+"|--column \w+=(?=[\s;]|$)|--[a-z-]+ [a-z]+|--[a-z-]+', text
    )
    return next(flag for flag in flags if flag.replace('"', "").startswith(start))


@pytest.mark.parametrize("name", ["clean", "snr_margin", "server_as_node", "power_index"])
def test_one_log_in_four_shapes_gets_one_plan(plan, name):
    path = CASES / f"{name}.csv"
    rows, summary = plan(path)
    if name == "power_index":
        assert column(rows, "changed") == ["no"] * 3
        for unknown in "power_dbm", "present_power_dbm", "tx_power_index", "gain_db":
            assert column(rows, unknown) == [""] * 3
        rows, _ = plan(path, advised(summary, "--column tx_power"))
    assert settings(rows) == {"pump": (7, 16), "silo": (9, 16), "well": (11, 16)}
    assert (column(rows, "measured_delivery"), column(rows, "note")) == (["1"] * 3, [""] * 3)


@pytest.mark.parametrize(
    ("name", "flags", "want_sf", "delivery", "words"),
    [
        ("sorted_without_times.csv", "", [7, 9, 11], [""] * 3, "out of order"),
        ("one_row_a_day.csv", "", [10, 8], ["", ""], "over 1000"),
        ("one_row_a_day.csv", "--column counter=", [10, 7], ["", ""], ""),
        ("overlapping_exports", "", [7], [""], "exports overlap"),
        ("overlapping_exports/first.json", "", [7], ["1"], ""),
        ("joins_and_wild_counter.csv", "", [7, 12], ["1", ""], "faster than a radio"),
        ("region_as_name.csv", "", [7], ["1"], ""),
        (
            "row_for_each_field.csv",
            "--column node=meta.devEui --column counter=packet_id",
            [7, 10],
            ["1", "0.8"],
            "",
        ),
    ],
)
def test_the_made_up_logs(plan, name, flags, want_sf, delivery, words):
    rows, _ = plan(CASES / name, flags)
    assert (list(sfs(rows).values()), column(rows, "measured_delivery")) == (want_sf, delivery)
    assert words in column(rows, "note")[-1] and set(column(rows, "name")) == {""}


def test_the_workbook_without_an_sf_changes_nothing(plan):
    path = CASES / "snr_beside_each_rssi.xlsx"
    rows, summary = plan(path, "--wide gateways")
    assert column(rows, "changed") == ["no"] * 30
    (row,) = plan(path, f"--wide gateways {advised(summary, '--node-by file')}")[0].values()
    assert [row[x] for x in ("frames", "changed", "sf", "power_dbm")] == ["30", "no", "", ""]
    assert "no SF" in row["note"]
    summary = plan(path, "--wide gateways --node-by file --target-delivery 0.5")[1]
    assert "1 nodes cannot meet" in summary


def test_the_advice_for_a_wrapper_keeps_its_other_fields(cli, plan):
    path = CASES / "wrapper_named_object.ndjson"
    refusal = cli(
        f"allocate {path} --model packets", "--column node=PATH --column rssi=PATH"
    ).stderr
    node, rssi = (re.search(rf"[\w.]+\.{key}\b", refusal)[0] for key in ("devEUI", "rssi"))
    (row,) = plan(path, f"--column node={node} --column rssi={rssi}")[0].values()
    assert (row["present_sf"], row["power_dbm"], row["name"]) == ("7", "16", "walker")
    assert float(row["measured_delivery"]) == approx(0.5, abs=0.01)


def things_stack(x):
    heard = {"gateway_ids": {"gateway_id": "roof"}, "rssi": x["rssi"], "channel_rssi": x["rssi"]}
    heard |= {"snr": x["snr"]} if x["snr"] else {}
    rate = {"data_rate": {"lora": {"spreading_factor": x["sf"]}}}
    message = {"f_cnt": x["fcnt"], "rx_metadata": [heard], "settings": rate}
    ids = {"device_id": x["node"]}
    return {"end_device_ids": ids, "received_at": x["time"], "uplink_message": message}


def chirpstack(x):
    heard = {"gatewayId": "roof", "rssi": x["rssi"], "snr": x["snr"]}
    sent = {"frequency": 868_100_000, "modulation": {"lora": {"spreadingFactor": x["sf"]}}}
    ids = {"deviceInfo": {"devEui": x["node"]}, "time": x["time"], "fCnt": x["fcnt"]}
    return ids | {"rxInfo": [heard], "txInfo": sent, "object": {"snr": 12, "txPower": 0}}


def helium(x):
    heard = {"id": "roof", "rssi": x["rssi"], "snr": x["snr"], "spreading": f"SF{x['sf']}BW125"}
    return {"dev_eui": x["node"], "reported_at": x["time"], "fcnt": x["fcnt"], "hotspots": [heard]}


@pytest.mark.parametrize("server", [things_stack, chirpstack, helium, None])
def test_clean_logs_are_turned_down(server):
    records = clean_records()
    records[0]["snr"] = 0  # which The Things Stack leaves out
    records.insert(9, records[4] | {"time": records[4]["time"] + 9, "snr": 2})  # sent again
    path = write(list(map(server, records)), "log.json") if server else write(records)
    rows = reckless_plan(path)
    assert sfs(rows) == {"near": 7, "pump": 7, "silo": 9, "well": 11}
    assert not re.search("keeps|thin", str(column(rows, "note")))


def test_a_table_that_names_each_node_once_is_planned_as_it_stands(plan):
    Path("in.csv").write_text("node,time,GW RSSI\na,10:00,-70\nb,10:01,-72\n")
    rows, summary = plan("in.csv")
    assert set(sfs(rows).values()) == {7} and max(map(int, column(rows, "power_dbm"))) < 16
    assert "'GW RSSI' is a guess" in summary
    Path("in.csv").write_text("node,rssi,sf,txPower\na,-110,9,0\nb,-100,7,3\n")
    assert column(plan("in.csv")[0], "changed") == ["no"] * 2
    Path("in.csv").write_text("id,time,rssi\n1,10:00,-70\n2,10:01,-72\n")  # it may count packets
    assert column(plan("in.csv")[0], "changed") == ["no"] * 2
    assert column(plan("in.csv", "--column node=id")[0], "changed") == ["yes"] * 2


@pytest.mark.parametrize(
    "command", ["allocate", "benchmark --policy paper-fast --networks 1 --network"]
)
def test_other_results_warn_of_a_doubtful_field(cli, command):
    summary = cli(f"{command} {CASES / 'power_index.csv'}").stderr
    assert "warning: 'txPower' may be LoRaWAN's power index" in summary


CLEAN = clean_records()
# For each: the log, words of the note, and the start of the advised flag or else the flag itself.
DOUBTS = {
    "part of an SNR's name": (renamed(CLEAN, snr="GW SNR"), "is a guess", "--column snr=GW"),
    "part of an RSSI's name": (renamed(CLEAN, rssi="rssi gw"), "is a guess", "--column rssi="),
    "an SNR apart": (renamed(CLEAN, snr="link.snr"), "is a guess", "--column snr=link"),
    "a power apart": (changed(CLEAN, **{"adr.txPower": 16}), "is a guess", "--column tx_power=a"),
    "a bare tx": (changed(CLEAN, tx=16), "is a guess", "--column tx_power=tx"),
    "a power index": (changed(CLEAN, tx_power=2), "power index", "--column tx_power="),
    "watts": (changed(CLEAN, tx_power_dbm=0.04), "too low", "--column tx_power="),
    "a high power": (changed(CLEAN, tx_power=17), "too high", "--column tx_power=tx"),
    "a stuck counter": (changed(CLEAN, fcnt=0), "never changes", "--column counter="),
    "a row number": (
        [x | {"fcnt": n} for n, x in enumerate(CLEAN)],
        "numbers the rows",
        "--column counter=",
    ),
    "a server": (
        changed(CLEAN, meter=lambda x: x["node"], node="ns-0", fcnt=None),
        "differ in 'meter'",
        "--column node=meter",
    ),
    "no node": (renamed(CLEAN, node="meter"), "repeated packets", "--column node=meter"),
    "no SF": (renamed(CLEAN, sf="rate"), "no SF", ["--column sf=rate"]),
    "an index without a region": (
        changed(CLEAN, dr=lambda x: 12 - x["sf"], sf=None, ch=868.1),
        "no SF",
        ["--column frequency=ch"],
    ),
    "no SNR": (renamed(CLEAN, snr="q"), "without an SNR", ["--column snr=q"]),
    "a placeholder": (changed(renamed(CLEAN, snr="q"), snr=1), "all alike", ["--column snr=q"]),
    "quarters of a dB": (
        changed(CLEAN, q=lambda x: x["snr"], snr=lambda x: 4 * x["snr"]),
        "far under",
        ["--column snr=q"],
    ),
    "a percentage": (
        changed(CLEAN, q=lambda x: x["snr"], snr=lambda x: x["snr"] + 40, rssi=-70),
        "higher than a radio",
        ["--column snr=q"],
    ),
    "a quiet gateway": (
        changed(CLEAN, rssi=lambda x: x["rssi"] - 7),
        "far above the RSSI",
        ["--noise-figure-db 1"],
    ),
    "a size that its SF forbids": (
        changed(CLEAN, payload_size=100),
        "does not allow",
        ["--payload-bytes 20"],
    ),
    "devices under one name": (
        changed(CLEAN, x1=lambda x: x["node"], node="all", gateway=None),
        "repeat with another signal",
        ["--column node=x1"],
    ),
    "gateways under no name": (
        renamed(CLEAN + changed(CLEAN, gateway="mast", rssi=-110), gateway="x2"),
        "repeat with another signal",
        ["--column gateway=x2"],
    ),
    "antennas under no name": (
        changed(CLEAN, x3=0) + changed(CLEAN, x3=1, rssi=-110),
        "repeat with another signal",
        ["--column antenna=x3"],
    ),
}


@pytest.mark.parametrize("case", DOUBTS)
def test_a_doubt_lowers_no_budget_and_its_advice_settles_it(plan, case):
    records, words, advice = DOUBTS[case]
    path = write(records)
    row = next(iter(reckless_plan(path).values()))
    assert row["changed"] == "no" and words in row["note"]
    if isinstance(advice, list):  # only the user knows the value
        assert re.split(r"[= ](?=\w+$)", advice[0])[0] in row["note"]
    rows, _ = plan(path, advice[0] if isinstance(advice, list) else advised(row["note"], advice))
    assert sfs(rows)["near"] == 7 and "keeps its" not in str(column(rows, "note"))
    assert all(true_delivery(CLEAN, name, x) == 1 for name, x in rows.items())


def true_delivery(records, node, row):
    """The share of a node's frames that would arrive once the plan's row is applied."""
    sf, power_dbm = TRUTH[node][0], 16
    if row["changed"] == "yes":
        sf, power_dbm = int(row["sf"]), 16 - 2 * int(row["tx_power_index"])
    snr_db = np.array([x["snr"] for x in records if x["node"] == node])
    return np.mean(snr_db + power_dbm - 16 >= THRESHOLD_DB[sf])


def test_a_power_in_dbm_that_may_be_an_index_is_confirmed_by_its_flag_or_unit():
    records = changed(CLEAN, tx_power=4)
    note = reckless_plan(write(records))["near"]["note"]
    role, header = shlex.split(advised(note, "--column tx_power=tx"))[1].split("=")
    by_flag = reckless_plan("log.csv", columns={role: header})["near"]
    by_unit = reckless_plan(write(renamed(records, tx_power="tx_power_dbm")))["near"]
    assert by_flag == by_unit and (by_flag["present_power_dbm"], by_flag["sf"]) == ("4", "7")


def test_one_impossible_snr_holds_its_node_and_many_hold_all():
    truth = TRUTH | {"also": (12, 3)}
    records = clean_records(truth=truth)
    records[0]["snr"] = 19
    assert [reckless_plan(write(records))[x]["changed"] for x in ("near", "also")] == ["no", "yes"]
    records = changed(records, snr=lambda x: x["snr"] - 20 * (x["node"] == "pump"))
    assert set(column(reckless_plan(write(records)), "changed")) == {"no"}


@pytest.mark.parametrize(("n_frames", "sf"), [(9, 12), (10, 7)])
def test_any_policy_needs_ten_frames(n_frames, sf):
    assert sfs(reckless_plan(write(CLEAN[: 4 * n_frames])))["near"] == sf


def test_one_blank_snr_in_a_table_may_hide_any_value():
    records = [CLEAN[0] | {"snr": ""}, *CLEAN[1:]]
    assert reckless_plan(write(records))["near"]["changed"] == "no"


def test_a_surveyed_place_needs_neither_ten_frames_nor_an_sf():
    records = changed(CLEAN[:12], sf=None, x=lambda x: len(x["node"]) + x["sf"], y=0)
    rows = reckless_plan(write(records), node_by="position")
    assert column(rows, "changed") == ["yes"] * 4 and sfs(rows)["p000"] == 7
    assert "thin" not in str(column(rows, "note"))


def test_the_default_policy_plans_around_a_node_that_is_kept():
    weak = changed(clean_records(truth={"edge": (7, -6)}), fcnt=None)
    for records, is_raised in (weak, True), (renamed(weak, snr="GW SNR"), False):
        network = check_evidence(read_site([write(records)], {}, {})).network
        assert (make_allocator("least-cost")(network).sf.item() > 7) == is_raised


def test_a_limit_that_a_kept_node_exceeds_is_warned_of(plan):
    rows, summary = plan(write(changed(CLEAN, fcnt=0)), "--max-power-dbm 10")
    assert column(rows, "power_dbm") == ["16"] * 4
    assert "4 nodes keep a power above --max-power-dbm" in summary


def margin_db(x):
    return round(x["snr"] - THRESHOLD_DB[x["sf"]], 1)


def mislead(records, rng):
    """Rename, add or rescale one column, in a way that real logs do."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    snr_name = pick("SNR margin", "snr_max", "best snr", "adr.snr", "link/snr", "ED SNR")
    power_name = pick("txPower", "tx_power", "TX", "transmit pwr", "adr.tx_power")
    scale, offset_db = pick((4, 0), (10, 0), (-1, 0), (1, 20), (1, 32))
    more_db = pick(-20, 20, 60)
    ways = [
        {snr_name: margin_db},
        {snr_name: margin_db, "snr": None},
        {
            snr_name: margin_db,
            "snr": None,
            pick("lsnr", "Signal to noise", "q"): lambda x: x["snr"],
        },
        {"snr": margin_db},
        {"snr": lambda x: round(scale * x["snr"] + offset_db, 1)},
        {"snr": pick(None, 0, 10, lambda x: abs(x["snr"]), lambda x: max(x["snr"], 0))},
        {"snr": lambda x: x["snr"] if x["snr"] > 0 else ""},
        {"rssi": lambda x: x["rssi"] + more_db},
        {"rssi": None, pick("ED RSSI", "wifi.rssi", "rssi_max"): -60},
        {power_name: pick(0, 1, 0.04, 40, lambda x: x["fcnt"] % 6)},
        {"sf": pick(None, 7, 12, lambda x: 12 - x["sf"])},
        {"devEUI": lambda x: x["node"], "node": "ns-0"},
        {"fcnt": pick(0, lambda x: int(rng.integers(2**16)), lambda x: x["time"] % 10**6)},
        {pick("size", "payload_size"): pick(100, 200)},
    ]
    return changed(records, **pick(*ways))


def test_no_misleading_column_lowers_a_true_delivery():
    rng = np.random.default_rng(0)
    n_lowered = 0
    for _ in range(70):
        records = clean_records(int(rng.integers(2**32)))
        misleading = mislead(records, rng)
        try:
            rows = reckless_plan(write(misleading, rng.choice(["log.csv", "log.json"])))
        except InputError:
            continue  # a refusal harms no node
        for node in rows.keys() & TRUTH:
            assert true_delivery(records, node, rows[node]) == 1, (misleading[:4], rows[node])
        n_lowered += "near" in rows and rows["near"]["changed"] == "yes"
    assert n_lowered > 0
