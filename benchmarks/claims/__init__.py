"""How often the verdicts, limits and tests of fdes are right, on data whose truth is known.

Each module has `rows()`, which yields (claim, setting, measured, target) for docs/evidence.md.
"""
