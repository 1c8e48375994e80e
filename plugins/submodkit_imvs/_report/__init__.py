"""What people look at: the summary of a plan, and its picture."""
