"""The HTML report: one module for each family of results."""
