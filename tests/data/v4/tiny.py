from torch import nn


def net(n_inputs, n_outputs, width):
    return nn.Sequential(nn.Linear(n_inputs, width), nn.Tanh(), nn.Linear(width, n_outputs))
