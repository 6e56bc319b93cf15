"""Loading a policy from a name, a file, a zip or an object."""
