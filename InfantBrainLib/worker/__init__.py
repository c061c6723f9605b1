"""The process that does the work, its installation and its jobs."""
