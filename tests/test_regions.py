"""Regions, data rates and dates, as LoRaWAN's regional parameters and real logs have them."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, csv_rows

from noma_gym import read_deployment
from noma_gym.readers.packet_site import read_site

PLANS = DATA / "cases" / "plans"
pytestmark = pytest.mark.filterwarnings("ignore:.*noise floor")


def table(header, *rows):
    """Plan these rows, each a weak node of its own."""
    lines = (f"n{i},-120,-16,{row}\n" for i, row in enumerate(rows))
    Path("in.csv").write_text(f"node,rssi,snr,{header}\n{''.join(lines)}")
    return "allocate in.csv --model packets"


def event(**fields):
    return json.dumps({"dev_eui": "a", "rxInfo": [{"gatewayId": "g", "rssi": -90}], **fields})


@pytest.mark.parametrize(
    ("fields", "region"),
    [
        ({"regionConfigId": "us915_1"}, "US915"),
        ({"version_ids": {"band_id": "AU_915_928"}, "freq": 923.2}, "AU915"),
        ({"frequency_plan_id": "EU_863_870_TTN"}, "EU868"),
        ({"frequency_plan": "AS_920_923"}, "AS923"),
        ({"region": "AS923-3", "freq": 916.8}, "AS923"),
        ({"band": "RU864-870", "freq": 868.1}, "RU864"),
        ({"region": "KZ865", "freq": 865.1}, "KZ865"),
        ({"region": "eu-west-1", "freq": 904.1}, "US915"),
        ({"region": "EU868", "freq": 904.1}, "US915"),
        ({"region": "basin 865", "freq": 5}, None),
    ],
)
def test_a_named_region_is_believed_if_the_frequencies_allow_it(read, fields, region):
    assert read(event(**fields)).survey.region == region


@pytest.mark.parametrize(
    ("frequencies", "region"),
    [
        ("867.1 867.3", "EU868"),
        ("868.1 868.3 868.9 865.1", "EU868"),
        ("868 1e3 868", "EU868"),
        ("865062500 866550000 866550000", "IN865"),
        ("868.9 864.1 864.3", "RU864"),
        ("779500", "CN779"),
        ("915", "US915"),
        ("916.8 917.5", "AU915"),
        ("917.3 917.5", "AS923"),
        ("922.1 922.2 923.2 923.4", "AS923"),
        ("922.1 922.7", "KR920"),
        ("2403000000", "ISM2400"),
        ("2.425", "ISM2400"),
        ("169.4 169.4 868.1", "169 MHz"),
    ],
)
def test_frequencies_suggest_a_region(read, frequencies, region):
    rows = "".join(f"-90,{x}\n" for x in frequencies.split())
    assert read(f"rssi,freq\n{rows}").survey.region == region


def test_other_regions_are_refused_by_name(cli):
    cli(f"allocate {PLANS / 'in865.ndjson'} --model packets", "region IN865 cannot")
    for mhz, name in (868.9, "RU864"), (779.5, "CN779"), (2403, "ISM2400"), (315, "315 MHz"):
        cli(table("freq", mhz), f"region {name} cannot")


def test_a_region_that_the_log_contradicts_is_warned_of(cli):
    assert "frequencies are RU864's" in cli(table("freq", 868.9) + " --region eu_863_870").stderr
    assert "log names US915" in cli(table("region", "EU868", "EU868", "US915")).stderr


def test_au915_is_planned(cli):
    result = cli(f"allocate {PLANS / 'au915.csv'} --model packets")
    (row,) = csv_rows(result.stdout)
    assert int(row["data_rate"]) == 12 - int(row["sf"])
    assert int(row["tx_power_index"]) == (30 - int(row["power_dbm"])) / 2
    assert "region AU915" in result.stderr and "limit of 400 ms" in result.stderr


@pytest.mark.parametrize(
    ("mhz", "duty_cycle", "power_dbm", "index"), [(916.8, 1, 20, 5), (923.2, 0.01, 16, 0)]
)
@pytest.mark.parametrize(
    ("sf", "payload", "max_sf"), [(10, 11, 10), (9, 12, 9), (7, 126, 7), (10, 12, 12), (12, 5, 12)]
)
def test_dwell_time_holds_unless_the_log_exceeds_it(
    tmp_path, mhz, duty_cycle, power_dbm, index, sf, payload, max_sf
):
    path = tmp_path / "in.csv"
    path.write_text(f"rssi,snr,freq,sf,payload_size\n-110,0,{mhz},{sf},{payload}\n")
    site = read_site([path], {}, {})
    scenario = site.network.scenario
    assert site.network.max_sf.tolist() == [max_sf]
    assert (scenario.duty_cycle, scenario.max_power_dbm) == (duty_cycle, power_dbm)
    assert site.region.power_index(np.array([power_dbm])) == index
    assert site.region.data_rate(np.array([7, 10])).tolist() == [5, 2]


@pytest.mark.parametrize(
    ("flags", "index", "words"),
    [
        ("", 10, "--min-power-dbm 2 allows"),
        ("--region AU915", 10, "--min-power-dbm 2 allows"),
        ("--min-power-dbm 2", 14, "warning: powers under 10 dBm"),
        ("--max-power-dbm 8", 14, "warning: powers under 10 dBm"),
    ],
)
def test_power_indexes_above_10_need_a_flag(cli, flags, index, words):
    result = cli(f"allocate {PLANS / 'us915.ndjson'} --model packets --policy adr@0 {flags}")
    assert max(int(row["tx_power_index"] or 0) for row in csv_rows(result.stdout)) == index
    assert words in result.stderr
