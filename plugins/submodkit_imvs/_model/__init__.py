"""The scenario, and the submodular problem that it defines."""
