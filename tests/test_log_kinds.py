"""Kinds of log that need a rule of their own. All data here is made up."""

import json

import pytest
from helpers import DATA, gain, gains

from noma_gym import read_deployment

CASES = DATA / "cases" / "plans"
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
