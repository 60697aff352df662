"""The processes behind `fdes.simulate`."""
