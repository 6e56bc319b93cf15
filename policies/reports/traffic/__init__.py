"""What was read from a file of traffic, be it a series of matrices or a trace."""
