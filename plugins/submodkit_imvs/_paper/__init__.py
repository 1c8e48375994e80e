"""The evaluation of the paper: experiments, figures, and a verdict on each claim."""
