"""Registration by learned displacement and appearance (Hu 2017)."""
