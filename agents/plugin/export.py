"""From a stored agent to the text of a ChirpStack plugin."""

import hashlib
import json
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

import noma_gym
from noma_gym._util.checks import InputError, check_integer
from noma_gym._util.files import PathLike
from noma_gym.agents.description import agent_path, read_description
from noma_gym.agents.storage import load_agent
from noma_gym.baselines.closed_loop.guard import MARGIN_DB
from noma_gym.envs import ADR_ID, LOOP_IDS
from noma_gym.envs.adapters.trained_for import listed
from noma_gym.packets.loop.scenario import MAX_NB_TRANS, N_POWERS
from noma_gym.packets.regions import ANY_RATE_PAYLOAD_BYTES, EU868, REGIONS

_TEMPLATE = Path(__file__).with_name("template.js")
_ACTIVATIONS = {nn.ReLU: "relu", nn.Tanh: "tanh"}
_PRICES = "energy_price", "command_price"


def plugin_text(
    source: PathLike,
    name: str,
    payload_bytes: int = ANY_RATE_PAYLOAD_BYTES,
    max_nb_trans: int = MAX_NB_TRANS,
) -> str:
    """A stored agent's actor as an ES module in ASCII, which takes the likeliest action if safe.

    `name` ends the plugin's id and name in ChirpStack. It orders no data rate that cannot carry
    `payload_bytes`, and no more transmissions than `max_nb_trans`.
    """
    guards = _guards(payload_bytes, max_nb_trans)
    description = read_description(agent_path(source))
    if description["env"] not in LOOP_IDS:
        raise InputError(
            f"{source} was trained on {description['env']}, and needs the gains, which a network "
            f"server is not told; only agents of {' and '.join(LOOP_IDS)} can be exported"
        )
    if description["scenario"].get("server_view"):
        raise InputError(f"{source} was trained with server_view, which a plugin is not told")
    agent = load_agent(source)
    template = _TEMPLATE.read_text(encoding="ascii")
    scenario: Any = agent.scenario
    actor = agent.kind.device_actor(agent)
    if unlike := scenario.outside_eu868:
        raise InputError(
            f"{source} was trained with {unlike}, and plugins are for {EU868} only: 125 kHz, and "
            "16 dBm radiated at power index 0"
        )
    if unknown := [x for x in actor.inputs if not re.search(rf"^    {x}[:,]", template, re.M)]:
        raise InputError(f"a plugin cannot compute the input {unknown[0]!r} of {source}")
    linear = [x for x in actor.layers if isinstance(x, nn.Linear)]
    if not all(x.isfinite().all() for layer in linear for x in layer.parameters()):
        raise InputError(f"{source} has weights that are not finite")
    between = [_ACTIVATIONS[type(x)] for x in actor.layers if not isinstance(x, nn.Linear)]
    has_one_span = not {"min_power_dbm", "max_power_dbm"} & set(description["ranges"])
    model = {
        "name": name,
        "region": EU868,
        "maxPowerIndex": scenario.max_power_index if has_one_span else N_POWERS - 1,
        "inputs": list(actor.inputs),
        "rawHistory": actor.raw_history,
        "isJoint": actor.is_joint,
        "activations": between,
    }
    entries = "".join(f"  {key}: {json.dumps(value)},\n" for key, value in model.items())
    layers = "".join(f'    decode("{_base85(layer)}"),\n' for layer in linear)
    constant = f"const MODEL = {{\n{entries}  layers: [\n{layers}  ],\n}};\n"
    checksum = hashlib.sha256(layers.encode()).hexdigest()[:12]
    origin = f"{Path(source).name} ({description['policy']}), weights {checksum}"
    return "\n".join([_header(description, origin), guards, template, constant])


def _guards(payload_bytes: int, max_nb_trans: int) -> str:
    region = REGIONS[EU868]
    check_integer("payload_bytes", payload_bytes, 0, max(region.max_payload_bytes))
    check_integer("max_nb_trans", max_nb_trans, 1, MAX_NB_TRANS)
    min_dr = region.data_rate(region.max_sf(np.array([payload_bytes]))).item()
    return (
        "const GUARDS = {\n"
        f"  minDr: {min_dr}, // the slowest data rate that carries {payload_bytes} bytes\n"
        f"  maxNbTrans: {max_nb_trans},\n"
        f"  marginDb: {MARGIN_DB:g}, // see isSafe\n"
        "};\n"
    )


def _header(description: dict[str, Any], origin: str) -> str:
    ranges = description["ranges"]
    fixed = {
        key: round(x, 9) if isinstance(x, float) else x
        for key, x in description["settings"].items()
        if key not in ranges and x is not None
    }
    prices = {key: fixed.pop(key) for key in _PRICES if key in fixed}
    without_downlinks = ", with no model of downlinks" if description["env"] == ADR_ID else ""
    paragraphs = [
        f"A ChirpStack ADR plugin for {EU868}, from noma-gym {noma_gym.__version__}. It has run "
        f"in simulation only{without_downlinks}: try it on a few devices first.",
        f"Agent: {origin}.",
        f"Trained on {description['env']} for cost = [frame lost] + energy_price * joules + "
        "command_price * [command sent].",
    ]
    for title, table in ("Prices", prices), ("Ranges", ranges), ("Settings", fixed):
        paragraphs.append(f"{title}: {listed(table) or 'none'}")
    text = (x.encode("ascii", "replace").decode() for x in paragraphs)
    return "".join(f"// {line}\n" for x in text for line in textwrap.wrap(x, 97))


def _base85(layer: nn.Linear) -> str:
    """Five characters for each float32. In base64 a stock policy of raw history passes 100 KB."""
    rows = torch.cat([layer.bias[:, None], layer.weight], 1).detach().cpu().numpy()
    words = rows.astype(np.float32).view(np.uint32).reshape(-1, 1)
    codes = ord("#") + words // 85 ** np.arange(4, -1, -1) % 85
    codes = np.where(codes >= ord("\\"), codes + 1, codes)  # skip the backslash
    return codes.astype(np.uint8).tobytes().decode()
