"""Each piece of advice that the readers print is followed on its own case. All data is made up.

The advice on doubtful evidence is followed in `experiments/test_certainty.py`.
"""

import json
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner
from helpers import csv_rows, gain

from noma_gym.experiments.cli import main
from noma_gym.readers import evidence

RIGHT = {"a": gain(-105), "b": gain(-90)}
COPIED = "a,1,10:00:01,-100\n"


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


# For each: a file, its flags, the words that advise, and the flags that then follow from them.
# None stands for the flags as they are printed.
ADVICE = {
    "no header": ("node,level\na,-105\nb,-90", "", "--column rssi=NAME", "--column rssi=level"),
    "no header of gains": (
        "node,g\na,-1.969\nb,13.031",
        "",
        "--column gain_db=NAME",
        "--column gain_db=g",
    ),
    "no header at all": ("a,-105\nb,-90", "", "by its number", "--column node=1 --column rssi=2"),
    "bare gateways": ("node,g,h\na,-105,-110\nb,-90,", "", "--wide gateways", "--wide gateways"),
    "bare nodes": ("time,a,b\n10:00,-105,-90", "", "--wide nodes", "--wide nodes"),
    "two RSSIs": (
        "node,rssi_1,snr_1,rssi_2,snr_2\na,-80,1,-100,-5\nb,-80,1,-90,7",
        "",
        "as with",
        None,
    ),
    "two RSSIs, and SNRs of one name": (
        "node,rssi g,SNR,rssi h,SNR\na,-80,1,-100,-5\nb,-80,1,-90,7",
        "",
        "as with",
        None,
    ),
    "two SNRs": (
        "node,rssi,snr x,snr y\na,-100,1,-5\nb,-90,1,7",
        "",
        "--column snr=NAME",
        '--column "snr=snr y"',
    ),
    "two SNRs, and neither": (
        "node,rssi,snr x,snr y\na,-105,-1,-5\nb,-90,1,7",
        "",
        "or give --column snr=",
        "--column snr=",
    ),
    "two nodes": ("device,sensor,rssi\nx,a,-105\ny,b,-90", "", "as with", None),
    "a name twice": (
        "node,rssi,q,q\na,-100,1,-5\nb,-90,1,7",
        "--column snr=q",
        "number from 1",
        "--column snr=4",
    ),
    "no RSSI left": (
        "node,rssi,level\na,-1,-105\nb,-1,-90",
        "--column rssi=",
        "--column rssi=NAME",
        "--column rssi=level",
    ),
    "a field": (
        "node,field,value\na,level,-105\nb,level,-90",
        "",
        "--column rssi=NAME",
        "--column rssi=level",
    ),
    "lists": (
        "node;via;rssi\na;[g, h];[-105, -110]\nb;[g];[-90]",
        "",
        "--column gateway=NAME",
        "--column gateway=via",
    ),
    "too few gateways": (
        "node;gw;via;rssi\na;[g];[g, h];[-105, -110]\nb;[g];[g];[-90]",
        "",
        "--column gateway=NAME\n",
        "--column gateway=via",
    ),
    "too few SNRs": (
        "node;gw;rssi;snr\na;[g, h];[-105, -110];[-3]\nb;[g];[-90];[1]",
        "",
        "or give --column snr=",
        "--column snr=",
    ),
    "no node": ("meter,rssi\n" + "a,-105\nb,-90\n" * 2, "", "is the node, give", None),
    "numbered packets": (
        "id,x1,rssi\n1,a,-105\n2,b,-90",
        "",
        "--column node=NAME",
        "--column node=x1",
    ),
    "no gateway": (
        "node,station,rssi\n" + "a,g,-105\na,h,-70\nb,g,-90\n" * 2,
        "",
        "is the gateway, give",
        None,
    ),
    "JSON without roles": (
        lines({"u": "a", "lvl": -105}, {"u": "b", "lvl": -90}),
        "",
        "--column node=PATH --column rssi=PATH",
        "--column node=u --column rssi=lvl",
    ),
    "JSON with two RSSIs": (
        lines(*({"node": x, "rssi_1": -60, "rssi_2": y} for x, y in (("a", -105), ("b", -90)))),
        "",
        "--column rssi=PATH",
        "--column rssi=rssi_2",
    ),
    "JSON with two ids": (
        lines({"node": "n", "eui": "a", "rssi": -105}, {"eui": "b", "rssi": -90}),
        "",
        "all records have with --column node=PATH",
        "--column node=eui",
    ),
    "a power for each gateway": (
        "node,rssi_1,tx_power_1,rssi_2,tx_power_2\na,-105,0,-110,0\nb,-90,0,,",
        "--wide gateways",
        "power index; give",
        "--wide gateways --column tx_power=",
    ),
    "a power that is stated": (
        "node,rssi,tx_power\na,-109,9\nb,-94,9",
        "--tx-power-dbm 10",
        "add --column tx_power=",
        "--tx-power-dbm 10 --column tx_power=",
    ),
    "copies": (
        f"node,fcnt,time,rssi\n{COPIED}a,2,10:01:01,-110\n" + "b,,,-90\n" * 101 + COPIED,
        "",
        "--drop-copies",
        "--drop-copies",
    ),
    "no times": (
        "node,rssi,at\na,-60,2024-03-01 10:00\na,-105,2024-03-02 10:00\nb,-90,2024-03-02 10:00",
        "--since 2024-03-02",
        "--column time=NAME",
        "--since 2024-03-02 --column time=at",
    ),
}


@pytest.fixture
def said(tmp_path, monkeypatch):
    """What `allocate` prints of a file, whether it plans or refuses."""
    monkeypatch.chdir(tmp_path)

    def run(content, flags):
        Path("in").write_bytes(content.encode() if isinstance(content, str) else content)
        command = shlex.split(f"allocate in {flags}")
        return CliRunner().invoke(main, command, catch_exceptions=False).stderr

    return run


def planned_gains(result):
    return {row["node"]: float(row["gain_db"]) for row in csv_rows(result.stdout)}


@pytest.mark.parametrize("case", ADVICE)
def test_advice_leads_to_the_right_gains(cli, said, case):
    content, flags, words, advised = ADVICE[case]
    message = said(content, flags)
    assert words in message
    printed = re.findall(r'--column "[^"]+"', message)
    result = cli(f"allocate in {advised or ' '.join(printed)}")
    assert planned_gains(result) == RIGHT and words not in result.stderr


def test_advice_on_what_a_node_is(cli, said):
    survey = "time,rssi,la,lo\n10:00,-105,50.1,7.1\n10:01,-90,50.2,7.1"
    assert "--node-by position if" in said(survey, "")
    assert planned_gains(cli("allocate in --node-by file")) == {"in": gain(-97.5)}
    cli("allocate in --node-by position", "--column maps them")
    result = cli("allocate in --node-by position --column lat=la --column lon=lo")
    assert list(planned_gains(result).values()) == [gain(-105), gain(-90)]


def test_advice_on_the_encoding_and_the_noise_floor(cli, said):
    message = said("node,rssi,snr\nŘeka,-100,-5".encode("cp1250"), "")
    assert "give --encoding" in message and "--noise measured uses it" in message
    result = cli("allocate in --encoding cp1250 --noise measured")
    assert planned_gains(result) == {"Řeka": -5 - 14} and "warning: in" not in result.stderr


@pytest.mark.parametrize(
    ("cells", "words", "flags"),
    [
        ("868.1,250,600", "give --payload-bytes", "--payload-bytes 20"),
        ("868.9,20,600", "give --region", "--region EU868"),
        ("868.1,20,10", "--duty-cycle 1 lifts", "--duty-cycle 1"),
    ],
)
def test_advice_on_the_region_and_its_limits(cli, said, monkeypatch, cells, words, flags):
    monkeypatch.setattr(evidence, "_PACKETS_PER_NODE", (200, 200))
    mhz, size, period_s = cells.split(",")
    rows = (
        f"a,{1.7e9 + n * int(period_s)},{n},12,-114,{3 + n % 2},{mhz},{size}" for n in range(20)
    )
    log = "\n".join(["node,time,fcnt,sf,rssi,snr,freq,payload_size", *rows])
    assert words in said(log, "--model packets --policy adr")
    (row,) = csv_rows(cli(f"allocate in --model packets --policy adr {flags}").stdout)
    assert (row["sf"], row["present_delivery"]) == ("7", "1")
