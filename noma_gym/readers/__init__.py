"""Read measured LoRaWAN networks from tables and from the JSON logs of network servers.

`read_deployment` runs this pipeline, with a folder for each stage:

1. `io/` opens files, folders, archives and workbooks as streams of text.
2. `tables/` or `json/` splits a stream into records. `load.py` chooses between them by content.
3. `fields/` decides what each column or JSON field means, and parses its values.
4. `uplinks/` collects the records in an `UplinkLog`, merges those of one uplink, and reduces them
   to a `Survey`: the median gain of every link, and the traffic of every node.
5. `deployment.py` takes one gateway's links, for the paper's model. `packet_site.py` fits those
   of all gateways for the packet model, and `evidence.py` holds that fit against the counters.

Terms used throughout:

- uplink: one frame sent by a device.
- reception: an uplink as received by one antenna of one gateway, with its RSSI and SNR.
- record: one table row or JSON event. It holds one or more receptions, and an uplink may be spread
  over several records.
- role: what a column or field means, such as "rssi" or "node". `fields.roles.ROLES` lists them.
- rank: how well a name matches a role. The lowest rank wins.
- cells: a record's raw values, as {role: (Column, value)}.
- gain: the SNR in dB that a node would have if it sent at 0 dBm.
"""

from noma_gym.readers.deployment import Deployment, read_deployment
from noma_gym.readers.uplinks.survey import Survey

__all__ = ["Deployment", "Survey", "read_deployment"]
