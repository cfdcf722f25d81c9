"""From policy columns to a description of payments."""
