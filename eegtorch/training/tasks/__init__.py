"""What is learnt from trials: its targets, its loss, its scores and its part of the report."""
