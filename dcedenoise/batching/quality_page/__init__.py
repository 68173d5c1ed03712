"""The quality-control page of a batch, and its pictures."""
