"""Label maps, their codings, and landmarks."""
