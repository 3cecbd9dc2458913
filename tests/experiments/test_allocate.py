import math
from pathlib import Path

import pytest
from helpers import csv_rows, slow_rates
from pytest import approx

from noma_gym import Allocation, read_deployment


def test_a_plan_keeps_every_row_and_holds_true_rates(cli):
    Path("in.csv").write_text("node,gain_db\n007,3\nlost,-55\nb,20\nc,-2\n")
    result = cli("allocate in.csv --channels 1 --plot plan.png")
    rows = csv_rows(result.stdout)
    assert result.stdout.startswith("node,gain_db,channel,sf,power_dbm,rate_bps,status")
    assert [row["node"] for row in rows] == ["007", "lost", "b", "c"]
    assert [row["status"] for row in rows] == ["ok", "unreachable", "ok", "ok"]
    del rows[1]
    column = {
        name: [float(row[name]) for row in rows]
        for name in rows[0]
        if name not in ("node", "status")
    }
    want = slow_rates(
        column["gain_db"], Allocation(column["channel"], column["sf"], column["power_dbm"])
    )
    assert column["rate_bps"] == approx(want)
    assert column["airtime_ms"] == [577.536, 991.232, 288.768]
    saved = 1 - sum(10 ** (dbm / 10) for dbm in column["power_dbm"]) / 300
    for line in (f"{want.min():,.0f} bit/s", "1 unreachable", f"{saved:.1%}", "EU868"):
        assert line in result.stderr
    assert "no allocator can do better" not in result.stderr
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")


def test_a_network_limited_by_its_weakest_node_says_so(cli):
    Path("in.csv").write_text(
        "node,gain_db\n" + "".join(f"n{i},-9\n" for i in range(9)) + "far,-30\n"
    )
    summary = cli("allocate in.csv --channels 2").stderr
    assert f"{125e3 * math.log2(1.1):,.0f} bit/s" in summary
    assert "bottleneck: far" in summary and "no allocator can do better" in summary


def test_eu868_plans_use_its_powers(cli):
    Path("in.csv").write_text("gain_db\n" + "".join(f"{gain}\n" for gain in range(40)))
    result = cli("allocate in.csv --preset eu868")
    assert {float(row["power_dbm"]) for row in csv_rows(result.stdout)} <= set(range(2, 17, 2))
    assert "EU868" not in result.stderr


def test_formulas_stay_text_and_read_back(cli):
    Path("in.csv").write_text("node,gain_db\n=1+1,1\n@x,2\n-2,3\n+a,4\nok,5\n")
    cli("allocate in.csv --out plan.csv")
    assert [row["node"] for row in csv_rows(Path("plan.csv"))] == [
        "'=1+1",
        "'@x",
        "'-2",
        "'+a",
        "ok",
    ]
    assert read_deployment("plan.csv").names == ["=1+1", "@x", "-2", "+a", "ok"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in.csv --out old.csv", "already exists"),
        ("in.csv --out in.csv --overwrite", "different files"),
        ("in.csv --out old.csv/plan.csv", "cannot write"),
        ("in.csv --plot plan.bmp", "valid: .png"),
        ("in.csv --column rssi", "ROLE=HEADER"),
        ("in.csv --column sf=a --column SF=b", "the role sf two columns"),
        ("in.csv --column loud=x", "valid: node"),
        ("in.csv --node-by position", "needs lat and lon"),
        ("in.csv --max-power-dbm -30 --min-power-dbm -30", "no SF can reach"),
        ("in.csv --shadowing-db 6", "cannot honour shadowing_db"),
        ("missing.csv", "cannot read missing.csv"),
        ("in.csv --noise measured", "cannot honour --noise measured"),
        ("in.csv --wide nodes", "two or more columns of RSSI"),
    ],
)
def test_mistakes_lose_nothing(cli, arguments, message):
    Path("in.csv").write_text("gain_db\n1\n")
    Path("old.csv").write_text("precious")
    cli(f"allocate {arguments}", fails_with=message)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        "in.csv": "gain_db\n1\n",
        "old.csv": "precious",
    }
