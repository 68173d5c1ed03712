"""Denoise dynamic contrast-enhanced CT with adaptive neighbourhood medians."""
