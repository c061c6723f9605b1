"""One child's visits: registering them by their anatomy, and segmenting them together."""
