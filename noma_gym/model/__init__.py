"""The paper's model: N LoRa nodes send at once, on K channels, to one gateway that uses SIC.

Read it in this order:

 1. `lora`: spreading factors (SFs), their SNR thresholds, and how much two packets overlap.
 2. `scenario`, `network` and `allocation`: the settings, the nodes' gains, and the decision.
 3. `sampling`: how a network is drawn.
 4. `rates`: each node's SINR and rate under an allocation.
 5. `constraints`: C1 to C3, and the rule that repairs an allocation.
 6. `power`: the max-min powers for given channels and SFs.

The rest is not in the paper, and serves the environments and agents: `objectives` (other scores
than the minimum rate), `batch` (many networks at once), `interference` (a channel's state as nodes
join it), `sinr_target` (an estimate of the best SINR) and `snapshot` (batteries and fading over
time).

Throughout, a *normalized gain* is a channel gain over the noise power in mW, and so the SNR at 0
dBm. q is a received power over the noise: transmit power in mW times normalized gain. Nodes are
held strongest first, which is the decoding order. Shapes use N nodes, K channels and B networks; k
is a channel, and f is an SF less 7.
"""
