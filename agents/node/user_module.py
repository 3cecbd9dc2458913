"""A user's PyTorch module in place of the node policy's layers for channel and SF."""

from typing import Any, Self

import torch
from torch import Tensor, nn

from noma_gym._util.checks import InputError, warn_unused
from noma_gym._util.user_code import guarded, load_function

_TRAINING_ONLY = nn.modules.dropout._DropoutNd, nn.modules.batchnorm._BatchNorm


def module_name(given: Any) -> str:
    """`module:Class`, as a user would give it on the command line."""
    if isinstance(given, str):
        return given
    kind = getattr(given, "func", given)  # of a partial
    return f"{getattr(kind, '__module__', '')}:{getattr(kind, '__qualname__', kind)}"


class UserModule(nn.Module):
    """Maps (networks, nodes, n_inputs) to (networks, nodes, n_outputs), and checks that it does.

    It always runs in evaluation mode: PPO's ratio needs the same function in rollouts and updates.

    `given` is a class that is made as `Class(n_inputs, n_outputs)`, or its `module:Class`.
    """

    def __init__(self, given: Any, n_inputs: int, n_outputs: int) -> None:
        super().__init__()
        self._name = f"module {module_name(given)}"
        self._n_inputs, self._n_outputs = n_inputs, n_outputs
        if not (callable(given) or ":" in str(given)):
            raise InputError(f"module must be a class, or module:Class; got {given!r:.60}")
        make = load_function(given, "module") if isinstance(given, str) else given
        self.net = guarded(self._name, make)(n_inputs, n_outputs)
        if not isinstance(self.net, nn.Module):
            raise InputError(f"{self._name} must make a torch.nn.Module")
        self.net.eval()
        for shape in (2, 5), (1, 12):  # this also gives lazy layers their shapes
            self.probe(*shape)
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


def fingerprint(policy: nn.Module) -> list[float]:
    """A user's module's logits for a fixed input, so that an edit to its class shows on loading.

    A policy with no such module gives none.
    """
    own = (x for x in policy.modules() if isinstance(x, UserModule))
    return [logit for module in own for logit in module.probe(1, 5).ravel().tolist()]
