"""`submodkit select`: pick representative rows of a table. The plugin has no Python interface."""
