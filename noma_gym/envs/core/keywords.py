"""The environments' keywords, for editors and type checkers. A test holds them to the games'."""

from typing import Any, TypedDict


class Keywords(TypedDict, total=False):
    """Those of every environment."""

    n_nodes: int
    n_channels: int
    bandwidth_hz: float
    noise_figure_db: float
    radius_m: float
    placement: str
    path_loss_exponent: float
    path_gain_db: float
    shadowing_db: float
    min_power_dbm: float
    max_power_dbm: float
    power_step_db: float
    power_order: str
    sic_residual: float
    payload_bytes: int
    antenna_gain_db: float
    preset: str
    network: Any
    gain_model: Any
    render_mode: str | None


class AssignKeywords(Keywords, total=False):
    objective: Any
    node_rates: bool


class FullKeywords(AssignKeywords, total=False):
    action_mode: str


class SequentialKeywords(AssignKeywords, total=False):
    shaping: float | None


class DynamicKeywords(Keywords, total=False):
    action_mode: str
    n_steps: int
    fading_correlation: float
    delay_steps: int
    battery_j: float
    node_rates: bool


class PacketModelKeywords(Keywords, total=False):
    n_gateways: int
    gateway_positions_m: Any
    period_s: float
    hopping: bool
    duty_cycle: float
    fading: bool
    n_demodulators: int | None
    capture: str
    energy_price: float


class PacketKeywords(PacketModelKeywords, total=False):
    action_mode: str
    objective: Any
    packets_per_node: int


class AdrKeywords(PacketModelKeywords, total=False):
    uplinks_per_step: int
    n_frames: int
    command_price: float
    raw_history: bool
    link_traces: Any
