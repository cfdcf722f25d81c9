"""What happened to each policy between two dates, each thing on its own date."""
