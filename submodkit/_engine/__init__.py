"""The run, the selection and the one greedy loop."""
