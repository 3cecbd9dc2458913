"""Training runs. `config` and `folder` load no PyTorch."""
