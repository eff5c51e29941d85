"""The folders that keep, resume and merge results."""
