"""Tables of marked individuals: `columns` picks, `values` reads, and `fates` says what each row is.

`records` turns a record for each census into a row for each year. `table` leads: start reading there.
"""
