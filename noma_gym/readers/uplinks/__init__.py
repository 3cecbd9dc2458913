"""From the records of any format to statistics of each link and node.

`receptions` collects records, `repeats` merges those of one uplink, `survey` and `traffic` compute
the statistics, and `notes` words the messages for the user.
"""
