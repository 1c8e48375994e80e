"""Test a set function of your own, and any relaxation, search or solver that it provides."""

from submodkit.testing._methods import check_methods
from submodkit.testing._oracle import OracleError, check_oracle

__all__ = ["OracleError", "check_methods", "check_oracle"]
