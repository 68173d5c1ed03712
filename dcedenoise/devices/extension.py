from dcedenoise.devices.host import load_extension as load_extension
