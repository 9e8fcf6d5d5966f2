"""What a run shows: the page, and the tables that the command prints."""
