"""What people read: summaries, plots and the evaluation of the paper."""
