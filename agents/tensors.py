"""Tensors on disk, without pickle and with a checksum."""

import hashlib
import json
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from noma_gym._util.checks import InputError
from noma_gym._util.files import check_version, write_atomically

VERSION = 1


def write_tensors(path: Path, tensors: dict[str, Tensor], facts: dict[str, Any]) -> None:
    """Replace a `.safetensors` file atomically.

    `facts` are JSON values that go into its header, so that one write holds both.
    """
    # Copies, since safetensors refuses weights that two layers share.
    on_cpu = {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}
    header = {"version": VERSION, "facts": facts, "sha256": _checksum(on_cpu, facts)}
    write_atomically(path, safetensors.torch.save(on_cpu, {"noma-gym": json.dumps(header)}))


def read_tensors(path: Path) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """The tensors and facts that `write_tensors` wrote. A damaged file is refused."""
    if not path.is_file():
        raise InputError(f"{path} is missing")
    try:
        with safetensors.safe_open(path, "pt") as file:
            header = json.loads(file.metadata()["noma-gym"])
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
        version = header["version"]
        intact = version != VERSION or header["sha256"] == _checksum(tensors, header["facts"])
    except (safetensors.SafetensorError, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    check_version(path, version, VERSION)
    if not intact:
        raise InputError(f"{path} is damaged: its checksum does not match")
    return tensors, header["facts"]


def _checksum(tensors: dict[str, Tensor], facts: dict[str, Any]) -> str:
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(name.encode() + tensor.ravel().view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()
