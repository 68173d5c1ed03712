"""From a series to its perfusion maps. Start at `driver.py`."""
