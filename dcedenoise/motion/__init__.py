"""Motion correction: each frame is registered to the mean of the aligned frames, whatever its contrast.

Start at `stage`. It builds a `pyramid`, on which `rigid` or `deformable` minimises the `mismatch`, and then hands the
result to `resampling`.
"""
