"""The paper's model: N LoRa nodes send at once, on K channels, to one gateway that uses SIC.

The paper is Li, Benkhelifa and McCann, arXiv:1908.09336; its allocator is in `baselines.paper`.
Read the model in this order:

 1. `lora`: spreading factors (SFs), their SNR thresholds, and how much two packets overlap.
 2. `gains`: how nodes' gains are drawn, equation (2).
 3. `network` and `allocation`: the settings, the nodes' gains, and the decision.
 4. `rates`: each node's SINR and rate under an allocation, equations (3) to (5). `rate_model` has
    the formula, and two others that keep within the channel's capacity.
 5. `constraints`: C1 to C3 of problem P1, and the rule that repairs an allocation.
 6. `power`: the max-min powers for given channels and SFs.
 7. `selective`: a gain for each channel, as equation (2) has it. Above, all channels are alike.

The rest is not in the paper, and serves the environments and agents: `batch` (repair and rates for
many networks at once), `sampling` (measured networks, gain models and random streams), `objectives`
(other scores than the minimum rate), `interference` (a channel's state as nodes join it),
`sinr_target` (an estimate of the best SINR) and `snapshot` (batteries and fading over time).

    here                 in the paper        what it is
    gain, gain_db        gamma = g / sigma^2 the normalized gain: the SNR at 1 mW, which is 0 dBm
    power_mw, power_dbm  p                   transmit power
    q, received          p g / sigma^2       received power over the noise
    sf                   alpha_f             spreading factor, 7 to 12
    f, sf_index          f - 1               the SF less 7
    k, channel           k - 1               the channel, from 0
    lora.DURATION        T_f                 transmission time, up to a constant factor
    lora.OVERLAP, c      col_(i,n)           the share of n's packet that i's collides with
    lora.THRESHOLD       theta_f / sigma^2   the least SNR that an SF can decode
    sinr                 phi^NOMA            the SINR after SIC
    rate_bps             R^NOMA              the rate

Nodes are held strongest first, which is the decoding order. So the paper's mu_(w,i) = 1 means that
node i comes later. Shapes use N nodes, K channels and B networks.
"""

from noma_gym._compat.aliases import submodules_on_use

__getattr__ = submodules_on_use(__name__)
