"""One module for each command. A case takes a `Bench` and adds rows to it."""
