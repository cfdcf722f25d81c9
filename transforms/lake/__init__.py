"""What is stored, and files for other programs."""
