"""The GPU back end: kernels/ compiled by CuPy at run time. Importing this package does not import CuPy."""

from dcedenoise.backends.cuda.availability import device_count
from dcedenoise.backends.cuda.backend import CudaBackend

__all__ = ["CudaBackend", "device_count"]
