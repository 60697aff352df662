"""Bytes to a labelled table, for the files that people have. It knows nothing of risk.

A file goes from bytes (`files`, `encoding`) to cells (`delimited`, `binary`), to tables under their
names (`reshaping`, `locate`, `header_rows`), to times and numbers (`times`, `date_spellings`,
`numbers`, `codes`). Each column gets a `profile`: its name as `headings` parses it with the words
of the `lexicon`, and how its values behave. Rules then make series of the columns (`layouts`, with
`fields`, `ragged` and `bars`) and a `panel` of those, or else a table of `positions`. netCDF and
Zarr stay on disk (`netcdf`, `stored`) under the same rules. `load` runs the steps.
"""
