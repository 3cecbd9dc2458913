"""Delimited text, such as CSV.

`headers` finds where a table starts, `rows` splits it into cells, `columns` assigns roles, and
`reader` adds the rows to the log. `pivot` first regroups a table that has a row for each field.
`stored` reads back the tables that this package writes.
"""

from noma_gym.readers.tables.reader import read_table as read_table
