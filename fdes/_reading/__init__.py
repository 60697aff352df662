"""Bytes to a labelled table, for the files that people have. It knows nothing of risk.

A file goes from bytes (`files`, `encoding`) to cells (`delimited`, `binary`), to a table under
its names (`locate`, `headers`), to times and numbers (`times`, `days`, `numbers`), to series
(`layouts`, `panel`). netCDF takes a short cut (`stored`), and `load` runs the steps.
"""
