"""Delimited text, such as CSV.

`headers` finds where a table starts, `rows` splits it into cells, `columns` assigns roles, and
`reader` adds the rows to the log. `pivot` first regroups a table that has a row for each field,
as InfluxDB exports. `stored` reads back the tables that this package writes.

A table needs a column of `gain_db` or of `rssi`. If it has both, the gain is used.

- Columns may be separated by commas, semicolons, tabs or bars. Decimal commas, any letter case,
  units in headers, a typographic minus, empty rows and an index column are accepted. Ids stay text.
- With no column of nodes, each row is a node. If rows look like repeated packets or several
  gateways, and no column says so, a warning names the column that probably does. A column of
  devices that varies beats one of nodes that does not.
- In a wide table, `rssi_2` goes with `snr_2` and `gateway_2`. A header's brackets may hold a
  gateway's name or a datum, and a cell may list an uplink's receptions. Where each RSSI is followed
  by a bare `snr`, they go together.
- A table with a row for each field has a column `value`, and one called `field`, `key`, `metric`,
  `variable`, `parameter`, `measurement` or `name`. Rows with the same time, counter, node and
  gateway form one reception, and those with no gateway apply to all. `--column` may name a field.
- Anything ambiguous, such as two RSSI columns or a distance of "1,200", stops the reading.
"""

from noma_gym.readers.tables.reader import read_table as read_table
