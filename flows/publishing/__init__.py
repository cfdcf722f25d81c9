"""Making a run's results visible, whole or not at all."""
