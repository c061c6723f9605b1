"""The base panel and its choosers and forms. Only this package imports Qt."""
