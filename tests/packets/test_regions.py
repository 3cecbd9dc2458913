"""Regions, data rates and dates, as LoRaWAN's regional parameters and real logs have them."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, csv_rows

from noma_gym import read_deployment
from noma_gym.packets.regions import REGIONS
from noma_gym.readers.packet_site import read_site
from noma_gym.readers.uplinks import data_rates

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


@pytest.mark.slow
def test_a_region_that_the_log_contradicts_is_warned_of(cli):
    assert "frequencies are RU864's" in cli(table("freq", 868.9) + " --region eu_863_870").stderr
    assert "log names US915" in cli(table("region", "EU868", "EU868", "US915")).stderr


@pytest.mark.slow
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
@pytest.mark.slow
def test_power_indexes_above_10_need_a_flag(cli, flags, index, words):
    Path("in.csv").write_text("node,rssi,snr,freq\na,-60,10,904.1\n")
    result = cli(f"allocate in.csv --model packets --policy adr@0 {flags}")
    assert max(int(row["tx_power_index"] or 0) for row in csv_rows(result.stdout)) == index
    assert words in result.stderr


@pytest.mark.parametrize(
    ("name", "others", "sf"),
    [
        ("lr_fhss.csv", ["LR-FHSS", "LR-FHSS", ""], [np.nan, np.nan, 7]),
        ("other_rates.ndjson", ["SF6", "SF5", "LR-FHSS", "SF7 at 250 kHz"], [np.nan] * 4),
    ],
)
def test_other_rates_are_named(name, others, sf):
    survey = read_deployment(PLANS / name).survey
    assert survey.other_rate == others
    np.testing.assert_equal(survey.sf, sf)


@pytest.mark.parametrize(
    ("fields", "want"),
    [
        ({"datr": "SF8BW500"}, "SF8 at 500 kHz"),
        ({"sf": 7, "data_rate": "SF7 BW250 4/5"}, "SF7 at 250 kHz"),
        ({"sf": 9, "bw": "62.5 kHz"}, "SF9 at 62 kHz"),
        ({"modu": "FSK", "datr": 50000}, "FSK"),
        ({"datr": "M0CW137"}, "LR-FHSS"),
        ({"settings": {"data_rate": {"fsk": {"bit_rate": 50000}}}}, "FSK"),
        ({"settings": {"data_rate": {"lrfhss": {"coding_rate": "1/3"}}}}, "LR-FHSS"),
        ({"dr": 7, "freq": 868.8}, "FSK"),
        ({"dr": 6, "sf": 7, "freq": 868.3}, "SF7 at 250 kHz"),
        ({"dr": 4, "freq": 904.6}, "SF8 at 500 kHz"),
        ({"dr": 4, "sf": 8, "freq": 904.6}, "SF8 at 500 kHz"),
        ({"dr": 4, "sf": 8, "freq": 868.1}, 8),
        ({"dr": 4, "sf": 8}, 8),
        ({"dr": 2, "sf": 8, "freq": 904.1}, 8),
        ({"dr": 5, "freq": 904.6}, "LR-FHSS"),
        ({"dr": 6, "freq": 917.5}, "SF8 at 500 kHz"),
        ({"dr": 10}, "DR10"),
        ({"dr": 4, "freq": 916.8}, 8),
        ({"dr": "SF12 BW125 4/5"}, 12),
        ({"datarate": "SF9 4/5"}, 9),
        ({"datarate": 10, "freq": 868.1}, 10),
        ({"sf": 11, "bw": 7, "modulation": "LORA"}, 11),
        ({"dr": 3}, np.nan),
        ({"sf": 99, "dr": "fast", "bw": "9" * 5000}, np.nan),
    ],
)
def test_a_rate_is_an_sf_or_has_a_name(read, fields, want):
    survey = read(event(**fields)).survey
    other, sf = (want, np.nan) if isinstance(want, str) else ("", want)
    np.testing.assert_equal((survey.other_rate[0], survey.sf[0]), (other, sf))


def test_the_latest_rate_counts(read):
    rows = "".join(f"{x},-90,868.1\n" for x in ("a,5", "a,10", "a,", "b,10", "b,5"))
    survey = read(f"node,data_rate,rssi,freq\n{rows}").survey
    np.testing.assert_equal((survey.other_rate, survey.sf), (["LR-FHSS", ""], [np.nan, 7]))


def test_is_other_leaves_out_unknown_rates():
    code = np.array([0, 7, 6, -1, -5, -11])  # unknown, SF7, SF6, DR0, DR4, DR10
    assert data_rates.is_other(code, "US915").tolist() == [0, 0, 1, 0, 1, 1]
    assert data_rates.is_other(code, None).tolist() == [0, 0, 1, 0, 0, 1]


@pytest.mark.slow
def test_another_bandwidth_is_warned_of(cli):
    assert "still those of 125 kHz" in cli(table("sf", 9) + " --bandwidth-hz 250000").stderr


def test_channels_are_the_frequencies_of_125_khz_lora(read):
    rows = "903.9,SF7BW125", "903900000,SF9BW125", "904.099976,", "904.1,DR0", "904.6,DR4", ",DR1"
    assert read("rssi,freq,datr\n" + "".join(f"-90,{x}\n" for x in rows)).survey.n_channels == 2
    assert read("rssi\n-90\n").survey.n_channels is None


def test_a_day_above_12_settles_a_file():
    survey = read_deployment(PLANS / "day_first.csv", columns={"counter": "Sequence"}).survey
    assert survey.period_s.tolist() == [600]


@pytest.mark.parametrize(
    "times",
    [
        ("11/01/2024 10:00", "12/01/2024 10:00", "13/01/2024 10:00"),
        ("1/11/2024 0:30", "1/12/2024 12:30 AM", "1/13/2024 12:30:00 am"),
        ("01-13-2024 1:00 PM", "01-12-2024 13:00 UTC", "01-11-2024 14:00+01:00"),
    ],
)
def test_it_settles_the_dates_before_it_too(read, times):
    rows = "".join(f"a,{gateway},-90,{time}\n" for time in times for gateway in "gh")
    deployment = read(f"node,gateway,rssi,time\n{rows}")
    assert deployment.survey.period_s.tolist() == [86_400]
    assert "found 3 further records of uplinks already read" in deployment.notes


def test_each_file_has_its_own_order(tmp_path):
    for name, dates in ("a", ("12/01", "13/01")), ("b", ("01/12", "01/13")):
        rows = "".join(f"{name},-90,{date}/2024 10:00\n" for date in dates)
        (tmp_path / f"{name}.csv").write_text(f"node,rssi,time\n{rows}")
    assert read_deployment(tmp_path).survey.period_s.tolist() == [86_400] * 2


@pytest.mark.parametrize(
    ("dates", "words"), [(("01/02", "02/02"), "could all be"), (("13/01", "01/14"), "mix day")]
)
def test_dates_that_stay_ambiguous_give_no_times(read, dates, words):
    rows = "".join(f"a,-90,{date}/2024 10:00\n" for date in dates)
    with pytest.warns(UserWarning, match=f"{words}.*has no times"):
        assert np.isnan(read(f"node,rssi,time\n{rows}").survey.period_s).all()


def test_as923_carries_115_bytes_at_sf10_without_a_dwell_limit():
    payload_bytes = np.array([51, 52, 115, 116])
    assert REGIONS["AS923"].max_sf(payload_bytes).tolist() == [12, 10, 10, 8]
    assert REGIONS["EU868"].max_sf(payload_bytes).tolist() == [12, 9, 9, 8]


def test_what_was_made_for_eu868_says_so_on_another_regions_log(cli):
    rows = (f"a,{1.7e9 + 600 * n},{n},9,-100,5,AS923" for n in range(30))
    Path("log.csv").write_text("node,time,fcnt,sf,rssi,snr,region\n" + "\n".join(rows))
    warning = "was made for EU868, and may do badly on this network of AS923"
    assert warning in cli("allocate log.csv --model packets --policy ppo-packets").stderr
    loop = "benchmark --network log.csv --n-frames 10 --env NomaLpwaAdr"
    for policy in "ppo-adr", "adr-estimate":
        assert cli(f"{loop}-v0 --policy {policy}").stderr.count(warning) == 1
    assert warning not in cli(f"{loop}-v0 --policy tts").stderr
    cli(f"{loop}-v1", fails_with="this network is of AS923")
