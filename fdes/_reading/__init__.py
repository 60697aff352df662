"""Bytes to a labelled table, for the files that people have. It knows nothing of risk.

A file goes from bytes (`files`, `encoding`) to cells (`delimited`, `binary`), to tables under
their names (`shapes`, `locate`, `headers`), to times and numbers (`times`, `days`, `numbers`,
`codes`), to series (`layouts`, with `fields`, `ragged` and `bars`), to a `panel`. A netCDF panel
stays on disk (`netcdf`, `stored`) under the same rules. `load` runs the steps.
"""
