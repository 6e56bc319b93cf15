"""The experiments behind `fluidswitch reproduce`."""
