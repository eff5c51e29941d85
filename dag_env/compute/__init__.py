"""What every compiled kernel is built from: the decorator, random streams and arithmetic."""
