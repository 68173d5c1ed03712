"""Quality control: measure each result as it streams by, and show all of them on one page."""
