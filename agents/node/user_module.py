"""A user's PyTorch module in place of the node policy's layers for channel and SF."""

import json
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from noma_gym._util.checks import InputError, warn_unused
from noma_gym._util.user_code import guarded, load_function

_TRAINING_ONLY = nn.modules.dropout._DropoutNd, nn.modules.batchnorm._BatchNorm
_FINGERPRINT_NODES = 5


def module_name(given: Any) -> str:
    """`module:Class`, as a user would give it on the command line."""
    if isinstance(given, str):
        return given
    kind = getattr(given, "func", given)  # of a partial
    return f"{getattr(kind, '__module__', '')}:{getattr(kind, '__qualname__', kind)}"


def checked_keywords(module: Any, keywords: Any) -> dict[str, Any]:
    """The keywords for a module as they will be stored, so that it is made alike on loading."""
    if module is None:
        raise InputError("module_keywords needs a module")
    try:
        return json.loads(json.dumps(dict(keywords)))
    except (TypeError, ValueError) as error:
        raise InputError(f"module_keywords must be a dictionary of JSON values: {error}") from None


class UserModule(nn.Module):
    """Maps (networks, nodes, n_inputs) to (networks, nodes, n_outputs), and checks that it does.

    It always runs in evaluation mode: PPO's ratio needs the same function in rollouts and updates.

    `given` is a class that is made as `Class(n_inputs, n_outputs, **keywords)`, or its
    `module:Class`. It is tried at once on `n_nodes` nodes, a size that it is trained on.
    """

    def __init__(
        self, given: Any, keywords: dict[str, Any], n_inputs: int, n_outputs: int, n_nodes: int
    ) -> None:
        super().__init__()
        self._name = f"module {module_name(given)}"
        self._n_inputs, self._n_outputs = n_inputs, n_outputs
        self.n_nodes = n_nodes
        if not (callable(given) or ":" in str(given)):
            raise InputError(f"module must be a class, or module:Class; got {given!r:.60}")
        make = load_function(given, "module") if isinstance(given, str) else given
        self.net = guarded(self._name, make)(n_inputs, n_outputs, **keywords)
        if not isinstance(self.net, nn.Module):
            raise InputError(f"{self._name} must make a torch.nn.Module")
        self.net.eval()
        self.probe(2, n_nodes)  # this also gives lazy layers their shapes
        if not any(x.requires_grad for x in self.parameters()):
            raise InputError(f"{self._name} has no weights to train")
        idle = (x for x in self.net.modules() if isinstance(x, _TRAINING_ONLY))
        names = sorted({type(x).__name__ for x in idle if getattr(x, "p", 1)})
        warn_unused(self._name, names, "it runs in evaluation mode, as PPO's ratio needs")

    def probe(self, n_networks: int, n_nodes: int) -> Tensor:
        """The logits for a fixed input of this size."""
        weights = [x for x in self.parameters() if not nn.parameter.is_lazy(x)]
        count = n_networks * n_nodes * self._n_inputs
        device = weights[0].device if weights else None
        with torch.no_grad():
            return self(torch.linspace(-1, 1, count, device=device).view(n_networks, n_nodes, -1))

    def train(self, mode: bool = True) -> Self:
        return super().train(False)

    def forward(self, nodes: Tensor) -> Tensor:
        logits = guarded(self._name, self.net)(nodes)
        wanted = (*nodes.shape[:2], self._n_outputs)
        got = tuple(getattr(logits, "shape", ()))
        if got != wanted:
            raise InputError(
                f"{self._name} must return (networks, nodes, n_outputs) = {wanted}, got {got}"
            )
        if not logits.isfinite().all():
            raise InputError(f"{self._name} returned NaN or infinity; try a lower learning rate")
        return logits


def fingerprint(policy: nn.Module) -> dict[str, Any]:
    """Facts to store with the weights, so that an edit to a user's class shows on loading.

    They are the first nodes' logits for a fixed input. A policy with no such module has none.
    """
    for module in policy.modules():
        if isinstance(module, UserModule):
            logits = _first_logits(module, module.n_nodes)
            return {"fingerprint": logits, "fingerprint_nodes": module.n_nodes}
    return {}


def fits_fingerprint(policy: nn.Module, facts: dict[str, Any]) -> bool:
    """Whether the policy's module, if it has one, computes what `fingerprint` stored."""
    n_nodes = facts.get("fingerprint_nodes", _FINGERPRINT_NODES)  # format 3 tried no more
    return all(
        np.allclose(_first_logits(module, n_nodes), facts["fingerprint"], rtol=1e-3, atol=1e-3)
        for module in policy.modules()
        if isinstance(module, UserModule) and "fingerprint" in facts
    )


def _first_logits(module: UserModule, n_nodes: int) -> list[float]:
    return module.probe(1, n_nodes)[0, :_FINGERPRINT_NODES].ravel().tolist()


def warn_of_width(who: str, name: str, module_keywords: Any) -> None:
    """For a user who set both a module and the width, which is called `name`."""
    if "width" not in (module_keywords or {}):
        why = "that sizes only our own layers; give the module its own in module_keywords"
        warn_unused(f"the module of {who}", [name], why)
