from torch import Tensor, nn


class Net(nn.Module):
    """Every node attends to all the others of its network."""

    def __init__(self, n_inputs: int, n_outputs: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(n_inputs, 32),
            nn.TransformerEncoderLayer(32, 2, 64, dropout=0, batch_first=True, norm_first=True),
            nn.Linear(32, n_outputs),
        )

    def forward(self, nodes: Tensor) -> Tensor:
        return self.layers(nodes)
