"""From the records of any format to statistics of each link and node.

`receptions` collects records, `repeats` merges those of one uplink, `survey` and `traffic` compute
the statistics, and `notes` words the messages for the user.

Real logs hold placeholders, other events and duplicates. These rules say what counts:

- An RSSI that is blank, N/A, "not heard", "no signal", or exactly 0, 100, -200, -255, -999 or -9999
  means that nothing was received. Such records are skipped and counted, however many there are.
- So are impossible values, failed checksums, simulated and relayed uplinks, joins and other events,
  footers, and last rows that are named like a total. If most of the other records that should be
  measurements are not, the reading stops. A word where a number belongs is an error.
- A reception that Packet Broker forwarded belongs to its forwarder, and one from a gateway mesh to
  its `relay_id`.
- A device id that several applications use is prefixed with the application's name. A record
  without an application belongs to the first device with its id.
- An uplink counts once at each gateway, by its best antenna. Records are one uplink if their device
  and frame counter agree and their times are within 2 s. Without both a counter and a time, they
  must follow each other, and either add a gateway or antenna, or repeat the same values.
- Frame counters that never change, number the rows, are out of order, come twice or rise too fast
  measure no delivery, with a warning. Nor do those that rise in steady steps above 1.
- An assumed noise floor is warned of if the log suggests one over 3 dB away. Under a measured one,
  no node is put below the SNR that was logged for it.
"""
