"""The mathematics of the switch, apart from Gymnasium."""
