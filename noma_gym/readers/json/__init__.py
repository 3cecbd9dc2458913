"""JSON logs: `records` splits the text, `schema` assigns roles, and `reader` finds the uplinks.

Any records are read that have a device id, and receptions with an RSSI. That covers The Things
Stack and its console, ChirpStack, Helium, flat records, GeoJSON and paged replies.

- If a file is refused, the message lists its paths, of which `--column` can name one.
- Other text around the records is skipped, if the first is within the first 1,000 lines.
- An RSSI or an id inside a decoded payload is not used, unless `--column rssi=PATH` leads there.
- Every list in a record that names gateways is read. Other lists of RSSI, such as a Wi-Fi scan,
  are skipped and counted.
- A missing SNR is taken as 0, because servers leave out a zero.
- A last record that was cut off is skipped, with a warning.
- A gateway's own log has no device ids. Its nodes are the addresses (DevAddr) in the raw frames,
  unless the log has the application's records too, which tie an address to a device. Otherwise a
  device that joins again is a new node.
"""
