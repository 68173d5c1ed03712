"""The figures of a voxel, a perfusion study and tissue classes. They import matplotlib, but never pyplot."""
