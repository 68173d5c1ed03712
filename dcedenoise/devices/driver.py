from dcedenoise.devices.availability import cards as cards
