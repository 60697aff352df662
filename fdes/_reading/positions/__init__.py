"""Any list of positions as the plain table, with a row for each line.

`sheet` finds the tables and `columns` profiles them. `sizes` picks the columns to read, `rows`
tells positions from totals and lots, `instruments` says what each is, `sides` signs it, and
`reconcile` makes its numbers agree. `entries` runs these steps for a table, and `read` for a file.
"""
