"""Other ways to x, for comparison: QSVT, and the classical iteration."""
