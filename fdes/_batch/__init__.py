"""Runs over a panel in chunks of series: streamed, in parallel, and resumable."""
