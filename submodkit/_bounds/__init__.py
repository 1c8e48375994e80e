"""Upper bounds on the optimum, and the linear programs behind them."""
