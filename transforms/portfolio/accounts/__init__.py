"""What the year-end accounts and an auditor ask of stored valuations."""
