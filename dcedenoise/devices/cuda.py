from dcedenoise.devices.gpu import CudaDevice as CudaDevice
