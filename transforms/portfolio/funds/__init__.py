"""The fund that is enough with a given probability."""
