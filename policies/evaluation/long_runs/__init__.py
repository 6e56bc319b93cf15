"""Long runs of the packet switch: `steady_state`."""
